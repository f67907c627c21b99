import { groupBy } from '../../base/collections.js';
import { TaskGroup } from '../../base/concurrency.js';
import { asBridgeError, BridgeError, isKind, quote } from '../../base/error.js';
import { limitOf } from '../../base/limits.js';
import { upstreamTimeout } from '../../base/upstream.js';
import { describeType, entriesOf, sameValue, type Value, type ValueMap } from '../../base/value.js';
import { Engine } from '../../engine/engine.js';
import type { Context } from '../../engine/tree.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import { resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { shapeOf, STRUCTURE, type Shape } from '../../translators/ocf/interfaces.js';
import { hasFractionForInteger } from '../../translators/ocf/numbers.js';
import { hrefOfPath, nameOfProperty, recordsToRep, repToRecords } from '../../translators/ocf/representation.js';
import type { Resources } from '../resources.js';
import type { Directory } from './host.js';
import type { LinkTargets } from './link-targets.js';

/** A resource as OCF sees it. */
export interface View {
  readonly path: string;
  /** Whatever the caller may read: a Resource is no less read-only for a caller who cannot see its `if`. */
  readonly shape: Shape;
  /** Those that the caller may read. Absent if that is none. */
  readonly properties?: ValueMap;
  /** An example of its number types. */
  readonly numbers?: TypedMap;
  /** The Patch Records for an UPDATE. It throws to refuse. */
  patchFor(rep: ValueMap): ResolvedRecord[];
}

/** Each path has its View, or the reason why not. */
export type Readings = Map<string, View | BridgeError>;

/** The one place where Records become OCF's view of a resource, and an UPDATE becomes Records. */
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

  /** The Server chooses the time window of a batch (7.6.3.4.2). */
  private async withinWindow(paths: readonly string[], context: Context): Promise<Readings> {
    const { options } = this.resources;
    const readings: Readings = new Map();
    let timer;
    const window = new Promise((resolve) => (timer = setTimeout(resolve, limitOf(options, 'upstreamTimeoutMs'))));
    await Promise.race([this.fill(readings, paths, context), window]);
    clearTimeout(timer);
    return new Map(
      paths.map((path) => [path, readings.get(path) ?? upstreamTimeout(quote(hrefOfPath(path)), options)]),
    );
  }

  /** A read of several resources does not say which of them failed it, so they are then read one by one. */
  private async fill(readings: Readings, paths: readonly string[], context: Context): Promise<void> {
    try {
      for (const [path, reading] of await this.together(paths, context)) readings.set(path, reading);
    } catch (error) {
      if (paths.length > 1 && !isKind(error, 'timeout', 'too-large')) {
        const tasks = new TaskGroup(limitOf(this.resources.options, 'upstreamConcurrency'));
        await Promise.all(paths.map((path) => tasks.run(() => this.fill(readings, [path], context))));
        return;
      }
      const failure = this.failure(error);
      for (const path of paths) readings.set(path, failure);
    }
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
        return [path, plainView(path, records, shown.get(path), numbers.get(path))];
      }),
    );
  }
}

export function viewIn(readings: Readings, path: string | BridgeError): View {
  const reading = typeof path === 'string' ? readings.get(path) : path;
  if (reading === undefined || reading instanceof BridgeError) throw asBridgeError(reading);
  return reading;
}

function byResource(records: readonly ResolvedRecord[]): Map<string, ResolvedRecord[]> {
  return groupBy(records, ({ n }) => resourceOf(n));
}

/** Each Record is a Property. */
function plainView(path: string, records: ResolvedRecord[], readable?: ResolvedRecord[], numbers?: TypedMap): View {
  const stored = recordsToRep(path, records);

  function faultOf(property: string, value: Value): BridgeError | undefined {
    const before = Object.hasOwn(stored, property) ? stored[property] : undefined;
    const place = { name: nameOfProperty(path, property) };
    if (property === 'links')
      return new BridgeError('not-allowed', 'an UPDATE cannot add, change or remove Links', place);
    // A client may send back what it retrieved.
    if (STRUCTURE.includes(property) && !sameValue(before, value))
      return new BridgeError('not-allowed', 'is read-only', place);
    if (before !== undefined && before !== null && describeType(before) !== describeType(value))
      return new BridgeError('malformed', `must be ${describeType(before)}, not ${describeType(value)}`, place);
    if (hasFractionForInteger({ [property]: value }, numbers))
      return new BridgeError('malformed', 'holds integers, and takes no fraction', place);
    return undefined;
  }

  return {
    path,
    shape: shapeOf(stored),
    properties: readable === records ? stored : readable && recordsToRep(path, readable),
    numbers,
    patchFor(rep) {
      const entries = entriesOf(rep);
      const [fault] = entries.flatMap(([property, value]) => faultOf(property, value) ?? []);
      if (fault) throw fault;
      const units = new Map(records.map(({ n, u }) => [n, u]));
      const values = Object.fromEntries(entries.filter(([property]) => !STRUCTURE.includes(property)));
      return repToRecords(path, values).map((record) => ({ ...record, u: units.get(record.n) }));
    },
  };
}
