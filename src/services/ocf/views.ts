import { groupBy } from '../../base/collections.js';
import { settlesWithin, TaskGroup } from '../../base/concurrency.js';
import { asBridgeError, BridgeError, isKind, quote } from '../../base/error.js';
import { limitOf } from '../../base/limits.js';
import { upstreamTimeout } from '../../base/upstream.js';
import type { Value } from '../../base/value.js';
import { grouped, inSlices, mapped, type Work } from '../../base/work.js';
import { newOperation } from '../../engine/operation.js';
import type { Context } from '../../engine/tree.js';
import { joinName, resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { attributesOf } from '../../senml/value.js';
import type { Traits } from '../../translators/ocf/interfaces.js';
import { hrefOfPath } from '../../translators/ocf/representation.js';
import { LATEST } from '../../translators/onem2m/address.js';
import { CONTENT } from '../../translators/onem2m/history.js';
import { hasHistory } from '../../translators/onem2m/resource-type.js';
import { tyOfRecords } from '../../translators/onem2m/resource.js';
import { isOneM2m, isRemote } from '../../trees/mount.js';
import { selectUnlessDenied } from '../collections.js';
import type { Resources } from '../resources.js';
import type { OcfHost } from './host.js';
import type { LinkTargets } from './link-targets.js';
import { viewOf, type View } from './view.js';

/** Each path has its View, or the reason why not. */
export type Readings = Map<string, View | BridgeError>;

/** Reads resources as Views, which show what the engine permits. */
export class Views {
  constructor(
    private readonly resources: Resources,
    private readonly targets: LinkTargets,
    private readonly host: OcfHost,
    private readonly onError: (error: unknown) => void,
  ) {}

  async one(path: string, context: Context): Promise<View> {
    return viewIn(await this.together([path], context), path);
  }

  /** Reads each tree's resources in one call, so that a device can use one request. A failure is only their own. */
  async each(paths: Iterable<string>, context: Context): Promise<Readings> {
    const groups = groupBy(new Set(paths), (path) => this.resources.mounts.mountOf(path));
    const readings = await Promise.all([...groups.values()].map((group) => this.withinWindow(group, context)));
    return joined(readings);
  }

  /** An error as the outcome of one member of a batch. */
  failure(cause: unknown): BridgeError {
    if (!(cause instanceof BridgeError)) this.onError(cause);
    return asBridgeError(cause);
  }

  /**
   * The Server chooses the time window of a batch (7.6.3.4.2). A read of several resources does not say which of them
   * fails it or holds it up, so after a failure, or half of the window, they are read one by one.
   */
  private async withinWindow(paths: readonly string[], context: Context): Promise<Readings> {
    const { mounts, options, policy } = this.resources;
    const readings: Readings = new Map();
    const half = limitOf(options, 'upstreamTimeoutMs') / 2;
    const tasks = new TaskGroup(limitOf(options, 'upstreamConcurrency'));
    let isOver = false;

    const read = async (some: readonly string[]): Promise<void> => {
      try {
        if (isOver) return;
        for (const [path, reading] of await this.together(some, context)) readings.set(path, reading);
        // Among several, a resource that its peer denies looks like one that is missing.
        const isInDoubt = (path: string): boolean =>
          some.length > 1 && isRemote(mounts.mountOf(path)) && readings.get(path) instanceof BridgeError;
        await alone(some.filter(isInDoubt));
      } catch (error) {
        if (some.length > 1 && !isKind(error, 'too-large')) return oneByOne();
        const failure = this.failure(error);
        for (const path of some) readings.set(path, failure);
      }
    };
    const alone = (some: readonly string[]): Promise<unknown> =>
      Promise.all(some.map((path) => tasks.run(() => read([path]))));
    let singles: Promise<unknown> | undefined;
    const oneByOne = async (): Promise<void> => {
      await (singles ??= alone(paths));
    };

    const whole = read(paths);
    // The store has time-outs of its own, and a large read of it that gives way would only be made slower one by one.
    // An application's access hook has none.
    if (!policy.asksEachRecord && paths.every((path) => mounts.mountOf(path).kind === 'local')) await whole;
    else if (!(await settlesWithin(half, whole)))
      await settlesWithin(half, paths.length > 1 ? Promise.race([whole, oneByOne()]) : whole);
    isOver = true;
    return new Map(
      paths.map((path) => [path, readings.get(path) ?? upstreamTimeout(quote(hrefOfPath(path)), options)]),
    );
  }

  private async together(paths: readonly string[], caller: Context): Promise<Readings> {
    const { mounts, engine } = this.resources;
    const { directory, moduleClasses } = this.host;
    // A tree remembers an operation's reads, and an UPDATE reads again afterwards.
    const context = newOperation(caller);
    const { all, shown: permitted } = await engine.inspect(
      paths.map((path) => ({ path, depth: 0 })),
      context,
    );
    const stored = await inSlices(byResource(all));
    const shown = permitted === all ? stored : await inSlices(byResource(permitted));
    const isOnDevice = (path: string): boolean => this.targets.deviceOf(path) !== '';
    const containers = paths.filter((path) => !isOnDevice(path) && hasHistory(tyOfRecords(stored.get(path) ?? [])));
    const latest = await this.latestOf(containers, context);
    const numbers = await directory.numberTypes(paths.filter((path) => !isRemote(mounts.mountOf(path))));
    const onDevices = await this.traitsOf(paths.filter((path) => stored.has(path)));

    const readingOf = (path: string): View | BridgeError => {
      const records = stored.get(path);
      if (!records) return new BridgeError('not-found', `there is no resource ${quote(`/${path}`)}`);
      const place = { path, isInCse: isOneM2m(mounts.mountOf(path)), isOnDevice: isOnDevice(path) };
      const traits = onDevices.get(path) ?? { numbers: numbers.get(path) };
      const values = { records, readable: shown.get(path) ?? [], latest: latest.get(path) };
      return viewOf({ ...place, ...traits, ...values }, moduleClasses);
    };
    return new Map(await inSlices(mapped(paths, (path) => [path, readingOf(path)] as const)));
  }

  /** For those of some Resources that are on devices. */
  private async traitsOf(paths: readonly string[]): Promise<Map<string, Traits>> {
    const tasks = new TaskGroup(limitOf(this.resources.options, 'upstreamConcurrency'));
    const entries = paths.flatMap((path) => {
      const mount = this.resources.mounts.mountOf(path);
      return mount.kind === 'ocf' ? tasks.run(async () => [path, await mount.traitsOf(path)] as const) : [];
    });
    return new Map(await Promise.all(entries));
  }

  /** The content of each container's latest instance. */
  private async latestOf(containers: readonly string[], context: Context): Promise<Map<string, Value | undefined>> {
    const { mounts, engine } = this.resources;
    const nameIn = async (path: string): Promise<[string, string]> => [
      path,
      joinName(await mounts.resolve(joinName(path, LATEST), context), CONTENT),
    ];
    const names = await Promise.all(containers.map(nameIn));
    const wanted = await engine.permitted(
      names.map(([, n]) => ({ n })),
      context,
    );
    const found = groupBy(await selectUnlessDenied(mounts, wanted, context), ({ n }) => n);
    return new Map(names.map(([path, n]) => [path, attributesOf(found.get(n) ?? [])[CONTENT]]));
  }
}

export function joined(parts: readonly Readings[]): Readings {
  return parts.length === 1 && parts[0] ? parts[0] : new Map(parts.flatMap((each) => [...each]));
}

export function viewIn(readings: Readings, path: string | BridgeError): View {
  const reading = typeof path === 'string' ? readings.get(path) : path;
  if (reading === undefined || reading instanceof BridgeError) throw asBridgeError(reading);
  return reading;
}

function byResource(records: readonly ResolvedRecord[]): Work<Map<string, ResolvedRecord[]>> {
  return grouped(records, ({ n }) => resourceOf(n));
}
