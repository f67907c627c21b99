import { concat } from '../../../base/collections.js';
import { isInRange, type TimeRange } from '../../../engine/range.js';
import { FIRST_ABSOLUTE_TIME, TIME_TOLERANCE } from '../../../senml/time.js';
import { labelsWithin, readingIn, timeOfInstance } from '../../../translators/onem2m/reading.js';
import { TY } from '../../../translators/onem2m/resource-type.js';
import { tyOf, type Resource } from '../../../translators/onem2m/resource.js';
import { createdAt } from '../../../translators/onem2m/timestamp.js';
import { SMALLEST_CAP } from '../repairs/capped-children.js';
import type { Abilities, Filters } from './filters.js';
import { EVERYTHING, SETTLING_SECONDS, type Span, type Timeline } from './timeline.js';

// A CSE filters by when an instance was created, and a range is about when it is dated. An instance is dated
//
// - by its creation. `cra` and `crb` find it.
// - by the bridge's labels. `lbl` finds it.
// - by someone else's `dgt`. It was created no sooner than the timeline's `lead` before that, so `cra` alone finds it.
//
// Instances that the bridge has seen need none of this: the timeline says which state tags to ask for.

/** One search makes at most so many requests for spans. */
const MOST_SPANS = 4;
/** Spans are asked for together if so few state tags lie between them. */
const SMALL_GAP = 16;
/** The search for the newest instances goes back this many times as far in each round. */
const WIDENING = 8;
const HOUR = 3600;

/** What one read has learned of a container before it searches. */
export interface Container {
  readonly resource: Resource;
  readonly latest: Resource;
  readonly timeline: Timeline;
  readonly abilities: Abilities;
  readonly filters: Filters;
  /** Waits for `Filters.findLead`, which reads that come together share. */
  findLead(): Promise<void>;
}

/** Finds a container's instances in a range, and maybe others. Each step gives undefined if only reading all will do. */
export class Search {
  private readonly found = new Map<unknown, Resource>();
  private readonly count: number;
  private readonly top: number;
  /** All instances from this state tag on are found. */
  private tail = Infinity;

  constructor(private readonly container: Container) {
    const { resource, latest } = container;
    this.count = Number(resource.attributes.cni);
    this.top = Math.max(Number(resource.attributes.st ?? 0), Number(latest.attributes.st ?? 0));
  }

  async find(range: TimeRange): Promise<Resource[] | undefined> {
    const wasDated = this.isDated;
    const isDone = await (range.last === undefined ? this.between(range) : this.newest(range, range.last));
    if (isDone && this.isDated !== wasDated) return this.find(range);
    return isDone ? [...this.found.values()] : undefined;
  }

  /** Whether instances may have a `dgt` that no label tells of. */
  private get isDated(): boolean {
    const { abilities, timeline, resource } = this.container;
    return abilities.expressions || timeline.hasForeignDates || tyOf(resource) === TY.timeSeries;
  }

  /** Goes back in time until there are enough. The instances that were created last tell how far that is at most. */
  private async newest(range: TimeRange, last: number): Promise<boolean> {
    const { abilities, timeline, resource, latest } = this.container;
    const { from = -Infinity, to = Infinity } = range;
    if (last === 0) return true;
    const created = createdAt(latest.attributes);
    let end = Math.min(to, timeOfInstance(latest.attributes) ?? created);
    let length = Math.max((2 * last * (created - createdAt(resource.attributes))) / this.count || 0, 1);
    if (abilities.stateTags && to > created && last < this.count) {
      // One more instance mostly shows that those before it are too old, which saves asking for them.
      const start = timeline.startOfZone(Math.max(this.top - last, 0));
      if (!(await this.ask({ ...EVERYTHING, start }))) return false;
      [this.tail, end, length] = [start, created, Math.max(HOUR, length)];
    }
    for (; ; length *= WIDENING) {
      const floor = Math.max(from, this.timeOfNewest(last, range) ?? -Infinity);
      const start = end - length > Math.max(floor, FIRST_ABSOLUTE_TIME) ? end - length : floor;
      // Of two with one time, the one that was created later is newer. So none before the tail can win a tie with it.
      const isInTail = start > from && start === this.timeOfNewest(last, range, this.tail);
      if (!(await this.between({ from: isInTail ? start + TIME_TOLERANCE / 2 : start, to }))) return false;
      if (start === floor || Number(this.timeOfNewest(last, range)) >= start) return true;
    }
  }

  /** The time of the oldest of the `last` newest that are found, if there are so many from a state tag on. */
  private timeOfNewest(last: number, range: TimeRange, start = -Infinity): number | undefined {
    const times = [...this.found.values()].flatMap(({ attributes }) => {
      const isValue = attributes.con !== undefined || readingIn('', attributes);
      return isValue && !(Number(attributes.st) < start) ? (timeOfInstance(attributes) ?? []) : [];
    });
    return times.filter((time) => isInRange(time, range)).sort((a, b) => b - a)[last - 1];
  }

  private async between(range: TimeRange): Promise<boolean> {
    const { abilities, timeline, latest } = this.container;
    const labels = this.isDated || !abilities.labels ? undefined : labelsWithin(range);
    const unseen = this.gaps().reduce((sum, { start, end }) => sum + Math.min(end, this.top) - start + 1, 0);
    const isLong = !abilities.stateTags || unseen > SMALLEST_CAP;
    if (abilities.expressions && isLong && timeline.checkedUntil === -Infinity) await this.container.findLead();

    const gaps = this.gaps();
    const windows = gaps.flatMap((gap) => this.narrowed(gap, range, labels !== undefined));
    const isWide = ({ start, end, since, until }: Span): boolean =>
      since === -Infinity && Math.min(end, this.top) - start >= this.count / 2 && until >= createdAt(latest.attributes);
    if (
      windows.some((span) => (abilities.stateTags ? isWide(span) : span.since === -Infinity && span.until === Infinity))
    )
      return false;

    const known = abilities.stateTags ? timeline.zonesWithin(range).flatMap((zone) => this.beforeTail(zone)) : [];
    const reads = joined([...windows, ...known]).map((span) => this.ask(span));
    const [first, last] = [gaps[0], gaps.at(-1)];
    if (labels?.length && first && last)
      reads.push(this.ask({ ...EVERYTHING, start: first.start, end: last.end }, labels));
    return (await Promise.all(reads)).every(Boolean);
  }

  private gaps(): Span[] {
    const { abilities, timeline } = this.container;
    return abilities.stateTags
      ? timeline.gaps(this.top, this.count).flatMap((gap) => this.beforeTail(gap))
      : [EVERYTHING];
  }

  private beforeTail(span: Span): Span[] {
    return span.start < this.tail ? [{ ...span, end: Math.min(span.end, this.tail - 1) }] : [];
  }

  /** The part of a gap in which instances of a range can be, apart from those that labels find. */
  private narrowed(gap: Span, { from = -Infinity, to = Infinity }: TimeRange, byLabels: boolean): Span[] {
    const { lead, checkedUntil } = this.container.timeline;
    const unchecked = gap.until <= checkedUntil ? Infinity : checkedUntil - SETTLING_SECONDS;
    const [since, until] = byLabels ? [from, to] : [Math.min(from - lead, unchecked), Infinity];
    if (since > gap.until + SETTLING_SECONDS || until < gap.since - SETTLING_SECONDS) return [];
    // With its two neighbours, a gap that has no instances is seen to be empty.
    const end = gap.end + 1 < this.tail ? gap.end + 1 : gap.end;
    return [{ start: Math.max(gap.start - 1, 0), end, since, until }];
  }

  private async ask(span: Span, labels?: string[]): Promise<boolean> {
    const { abilities, filters, timeline, latest } = this.container;
    const instances = await filters.within(span, abilities.stateTags, labels);
    if (!instances) return false;
    for (const instance of instances) this.found.set(instance.attributes.rn, instance);
    const all = instances.map(({ attributes }) => attributes);
    timeline.learn(all, labels ? undefined : { ...span, until: Math.min(span.until, createdAt(latest.attributes)) });
    // Without state tags, all that is new has been read, so the next search can start from there.
    if (!abilities.stateTags && span.until === Infinity && span.since < timeline.checkedUntil)
      timeline.checkedUntil = all.reduce((time, each) => Math.max(time, createdAt(each)), timeline.checkedUntil);
    return true;
  }
}

/** Few spans that cover the given ones. They are parted at the widest gaps. */
function joined(spans: readonly Span[]): Span[] {
  const sorted = spans.toSorted((a, b) => a.start - b.start);
  const cuts = sorted
    .map(({ start }, index) => ({ index, gap: start - (sorted[index - 1]?.end ?? Infinity) }))
    .filter(({ gap }) => gap > SMALL_GAP)
    .sort((a, b) => b.gap - a.gap)
    .slice(0, MOST_SPANS - 1)
    .map(({ index }) => index);
  const starts = [0, ...cuts.sort((a, b) => a - b)];
  const parts = starts.map((start, index) => sorted.slice(start, starts[index + 1]));
  return concat(parts.map((part) => (part.length > 0 ? [part.reduce(hullOf)] : [])));
}

function hullOf(a: Span, b: Span): Span {
  const [start, end] = [Math.min(a.start, b.start), Math.max(a.end, b.end)];
  return { start, end, since: Math.min(a.since, b.since), until: Math.max(a.until, b.until) };
}
