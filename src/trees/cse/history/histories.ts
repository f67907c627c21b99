import { LRUCache } from 'lru-cache';
import { concat, getOrAdd } from '../../../base/collections.js';
import { isKind } from '../../../base/error.js';
import type { Value, ValueMap } from '../../../base/value.js';
import { inSlices, workOf } from '../../../base/work.js';
import type { TimeRange } from '../../../engine/range.js';
import type { NameQuery } from '../../../engine/tree.js';
import { stringifyJson } from '../../../formats/json.js';
import { joinName } from '../../../senml/name.js';
import type { ResolvedRecord } from '../../../senml/record.js';
import { TIME_TOLERANCE } from '../../../senml/time.js';
import { LATEST } from '../../../translators/onem2m/address.js';
import { historyOf } from '../../../translators/onem2m/history.js';
import { timeOfInstance } from '../../../translators/onem2m/reading.js';
import { hasHistory, TY } from '../../../translators/onem2m/resource-type.js';
import { flattening, tyOf, type Resource } from '../../../translators/onem2m/resource.js';
import { createdAt, formatTimestamp } from '../../../translators/onem2m/timestamp.js';
import type { CseReader } from '../cse-reader.js';
import { inOrderOfCreation } from '../repairs/capped-children.js';
import { Filters, type Abilities } from './filters.js';
import { Search } from './search.js';
import { MOST_ZONES, Timeline } from './timeline.js';

/** A history of up to so many instances costs less to read whole than to search. */
const SHORT_HISTORY = 32;
/** So many times of a Fetch Pack are each searched for. More are one range. */
const MOST_MOMENTS = 3;
const MOST_PATHS = 10_000;

interface Knowledge {
  readonly timeline: Timeline;
  /** The container's `ct`, which tells it from an earlier one with its ID. */
  created?: unknown;
  abilities?: Promise<Abilities>;
  lead?: Promise<void>;
  /** The instance with the highest state tag so far, without its content. */
  latest?: Resource;
  /** A probe has shown that the CSE's state tags count the instances. */
  hasStateTags?: boolean;
}

/** What is known of the containers of one CSE, for each originator apart. To forget any of it costs only time. */
export class KnownHistories {
  /** The paths of containers whose last search had to read the latest instance, as the next will then likely have to. */
  readonly changing = new LRUCache<string, true>({ max: MOST_PATHS });
  private readonly known = new LRUCache<string, Knowledge>({
    maxSize: 8 * MOST_ZONES,
    sizeCalculation: ({ timeline }) => 4 + timeline.size,
  });

  /** Notes an instance that the bridge has created. */
  created(originator: string | undefined, instance: ValueMap): void {
    const key = keyOf(originator, instance.pi);
    const knowledge = this.known.get(key) ?? { timeline: new Timeline() };
    learnLatest(knowledge, instance);
    this.keep(key, knowledge);
  }

  /** A container's latest instance, if that is known. Each new instance raises the container's `st`, and gets the same. */
  latestOf(originator: string | undefined, { ri, ct, st }: ValueMap): Resource | undefined {
    const { latest, created, hasStateTags } = this.known.get(keyOf(originator, ri)) ?? {};
    return hasStateTags && created === ct && st !== undefined && latest?.attributes.st === st ? latest : undefined;
  }

  async using<T>(
    originator: string | undefined,
    { ri, ct }: ValueMap,
    use: (its: Knowledge) => Promise<T>,
  ): Promise<T> {
    const key = keyOf(originator, ri);
    const earlier = this.known.get(key);
    const knowledge = earlier && (earlier.created ?? ct) === ct ? earlier : { timeline: new Timeline() };
    knowledge.created = ct;
    this.keep(key, knowledge);
    try {
      return await use(knowledge);
    } catch (error) {
      // A probe that failed is made again.
      knowledge.abilities = knowledge.lead = knowledge.hasStateTags = undefined;
      throw error;
    } finally {
      this.keep(key, knowledge);
    }
  }

  /** The cache measures an entry only when it is new. */
  private keep(key: string, knowledge: Knowledge): void {
    this.known.delete(key);
    this.known.set(key, knowledge);
  }
}

/** The histories that one operation reads. */
export class Histories {
  private readonly reads = new Map<string, { range: TimeRange; instances: Promise<readonly Resource[]> }[]>();

  constructor(
    private readonly reader: CseReader,
    private readonly known: KnownHistories,
    private readonly originator: string | undefined,
  ) {}

  /** Saves a search one round trip, by reading a long history's latest instance along with its container. */
  prepare(path: string, queries: readonly NameQuery[]): void {
    if (this.known.changing.has(path) && queries.some(({ t, range }) => (t ?? range) !== undefined))
      this.reader.read(joinName(path, LATEST)).catch(() => undefined);
  }

  /** The timed Records of a resource that queries ask for, and maybe others. */
  async records(path: string, resource: Resource, queries: readonly NameQuery[]): Promise<ResolvedRecord[]> {
    const children = await this.instances(path, resource, queries);
    return inSlices(workOf(historyOf, await inSlices(flattening(path, { ...resource, children }))));
  }

  async instances(path: string, resource: Resource, queries: readonly NameQuery[]): Promise<Resource[]> {
    const reads = getOrAdd(this.reads, path, () => []);
    const parts = rangesOf(queries).map((range) => {
      const earlier = reads.find((read) => contains(read.range, range));
      if (earlier) return earlier.instances;
      const instances = this.within(path, resource, range);
      reads.push({ range, instances });
      return instances;
    });
    const byName = new Map(concat(await Promise.all(parts)).map((each) => [each.attributes.rn, each]));
    return inSlices(inOrderOfCreation([...byName.values()]));
  }

  private async within(path: string, resource: Resource, range: TimeRange): Promise<readonly Resource[]> {
    const whole = async (): Promise<readonly Resource[]> => (await this.reader.withInstances(path))?.children ?? [];
    const count = Number(resource.attributes.cni);
    const isSearched = hasHistory(tyOf(resource)) && count > SHORT_HISTORY && !contains(range, {});
    const source = isSearched ? this.reader.instancePages(path) : undefined;
    if (!source) return whole();
    const known = this.known.latestOf(this.originator, resource.attributes);
    const latest = known ?? (await this.reader.read(joinName(path, LATEST)).catch(unlessDenied));
    if (!latest) return whole();
    this.known.changing.set(path, known ? undefined : true);

    return this.known.using(this.originator, resource.attributes, async (knowledge) => {
      const { timeline } = knowledge;
      if (!known) learnLatest(knowledge, latest.attributes);
      const filters = new Filters(source, latest, timeline);
      const abilities = await (knowledge.abilities ??= filters.probe(count));
      knowledge.hasStateTags = abilities.stateTags;
      const findLead = (): Promise<void> => (knowledge.lead ??= filters.findLead(count));
      const search = new Search({ resource, latest, timeline, abilities, filters, findLead });
      const found = abilities.times ? await search.find(range).catch(unlessDenied) : undefined;
      if (found) return found;
      const all = await whole();
      const until = createdAt(latest.attributes);
      timeline.learn(
        all.map(({ attributes }) => attributes),
        { since: -Infinity, until },
      );
      if (until > timeline.checkedUntil) timeline.checkedUntil = until;
      return all;
    });
  }
}

function keyOf(originator: string | undefined, id: Value | undefined): string {
  return stringifyJson([originator ?? '', id ?? '']);
}

function learnLatest(knowledge: Knowledge, instance: ValueMap): void {
  const { ty, st, ct } = instance;
  knowledge.timeline.learn([instance]);
  if (ty !== TY.contentInstance || Number(knowledge.latest?.attributes.st) > Number(st)) return;
  const t = timeOfInstance(instance);
  const dgt = t === undefined ? undefined : formatTimestamp(t);
  knowledge.latest = { root: 'm2m:cin', attributes: { ty, st, ct, dgt }, children: [] };
}

/** Few ranges that hold all that some queries of one name ask for. */
function rangesOf(queries: readonly NameQuery[]): TimeRange[] {
  const times = [...new Set(queries.flatMap(({ t }) => t ?? []))].sort((a, b) => a - b);
  const around = (first = 0, last = first): TimeRange => ({ from: first - TIME_TOLERANCE, to: last + TIME_TOLERANCE });
  const moments = times.length > MOST_MOMENTS ? [around(times[0], times.at(-1))] : times.map((t) => around(t));
  const ranges = queries.flatMap(({ t, range = {} }) => (t === undefined ? range : []));
  return ranges.some((range) => contains(range, {})) ? [{}] : [...ranges, ...moments];
}

function contains(outer: TimeRange, inner: TimeRange): boolean {
  if (outer.last !== undefined) return outer.last === inner.last && outer.from === inner.from && outer.to === inner.to;
  return (outer.from ?? -Infinity) <= (inner.from ?? -Infinity) && (outer.to ?? Infinity) >= (inner.to ?? Infinity);
}

/** An originator may have the right to read a container, and not to search it. */
function unlessDenied(error: unknown): undefined {
  if (!isKind(error, 'denied')) throw error;
}
