import { groupBy } from '../../base/collections.js';
import { TaskGroup } from '../../base/concurrency.js';
import { asBridgeError, BridgeError, isKind, quote } from '../../base/error.js';
import { limitOf } from '../../base/limits.js';
import { upstreamTimeout } from '../../base/upstream.js';
import { Engine } from '../../engine/engine.js';
import type { Context } from '../../engine/tree.js';
import { resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { hrefOfPath } from '../../translators/ocf/representation.js';
import type { Resources } from '../resources.js';
import type { Directory } from './host.js';
import type { LinkTargets } from './link-targets.js';
import { viewOf, type View } from './view.js';

/** Each path has its View, or the reason why not. */
export type Readings = Map<string, View | BridgeError>;

/** Reads resources through the engine, as Views. */
export class Views {
  constructor(
    private readonly resources: Resources,
    private readonly targets: LinkTargets,
    private readonly directory: Directory,
    private readonly onError: (error: unknown) => void,
  ) {}

  async one(path: string, context: Context): Promise<View> {
    return viewIn(await this.together([path], context), path);
  }

  /** Reads each tree's resources in one call, so that a device can use one request. A failure is only their own. */
  async each(paths: Iterable<string>, context: Context): Promise<Readings> {
    const groups = groupBy(new Set(paths), (path) => this.targets.mountOf(path));
    const readings = await Promise.all([...groups.values()].map((group) => this.withinWindow(group, context)));
    return new Map(readings.flatMap((each) => [...each]));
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
    const { options } = this.resources;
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
          some.length > 1 && this.targets.mountOf(path) !== '' && readings.get(path) instanceof BridgeError;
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
    if (!(await settlesWithin(half, whole)))
      await settlesWithin(half, paths.length > 1 ? Promise.race([whole, oneByOne()]) : whole);
    isOver = true;
    return new Map(
      paths.map((path) => [path, readings.get(path) ?? upstreamTimeout(quote(hrefOfPath(path)), options)]),
    );
  }

  private async together(paths: readonly string[], context: Context): Promise<Readings> {
    const { tree, options } = this.resources;
    // To this engine the root is a collection of just these resources, whatever they link themselves.
    const engine = new Engine(tree, { ...options, members: () => Promise.resolve(paths) });
    const readable = await engine.read('', 0, context).catch((error: unknown) => {
      if (options.access && isKind(error, 'denied')) return [];
      throw error;
    });
    const queries = paths.map((path) => ({ path, depth: 0 }));
    const shown = byResource(readable);
    const stored = options.access ? byResource(await tree.select(queries, { ...context })) : shown;
    const numbers = await this.directory.numberTypes(paths);

    return new Map(
      paths.map((path): [string, View | BridgeError] => {
        const records = stored.get(path);
        if (!records) return [path, new BridgeError('not-found', `there is no resource ${quote(`/${path}`)}`)];
        return [path, viewOf(path, records, shown.get(path), numbers.get(path))];
      }),
    );
  }
}

export function viewIn(readings: Readings, path: string | BridgeError): View {
  const reading = typeof path === 'string' ? readings.get(path) : path;
  if (reading === undefined || reading instanceof BridgeError) throw asBridgeError(reading);
  return reading;
}

async function settlesWithin(ms: number, work: Promise<unknown>): Promise<boolean> {
  let timer;
  const late = new Promise<boolean>((resolve) => (timer = setTimeout(resolve, ms, false)));
  try {
    return await Promise.race([work.then(() => true), late]);
  } finally {
    clearTimeout(timer);
  }
}

function byResource(records: readonly ResolvedRecord[]): Map<string, ResolvedRecord[]> {
  return groupBy(records, ({ n }) => resourceOf(n));
}
