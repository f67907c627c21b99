import { partitionPoint } from '../../../base/collections.js';
import type { ValueMap } from '../../../base/value.js';
import type { TimeRange } from '../../../engine/range.js';
import { readingIn, timeOfInstance } from '../../../translators/onem2m/reading.js';
import { createdAt } from '../../../translators/onem2m/timestamp.js';

/** The instances with state tags from `start` to `end`, which were created from `since` to `until`. All are inclusive. */
export interface Span {
  start: number;
  end: number;
  since: number;
  until: number;
}

/** A span whose instances the bridge has all seen. Instances never change, so their times stay within these bounds. */
interface Zone extends Span {
  count: number;
  earliest: number;
  latest: number;
}

export const EVERYTHING: Readonly<Span> = { start: 0, end: Infinity, since: -Infinity, until: Infinity };

const ZONE_INSTANCES = 8;
export const MOST_ZONES = 12_500;
/** Instances that are created together may show, and be stamped, this much out of the order of their state tags. */
export const SETTLING_SECONDS = 2;

/** What the bridge has learned about when one container's instances are dated. It holds none of their values. */
export class Timeline {
  /** The most by which an instance was seen to be dated after its creation. */
  lead = 0;
  /** `lead` holds for all instances that were created up to this time, seen or not. */
  checkedUntil = -Infinity;
  /** Whether someone else has given an instance a `dgt`, which no filter finds. */
  hasForeignDates = false;
  /** The CSE cuts no list that is shorter. */
  longestPage = 0;
  /** In the order of their state tags. */
  private readonly zones: Zone[] = [];

  get size(): number {
    return this.zones.length;
  }

  /** `whole` says from when to when these are all the instances that were created. */
  learn(instances: readonly ValueMap[], whole?: Pick<Span, 'since' | 'until'>): void {
    const { since = Infinity, until = -Infinity } = whole ?? {};
    let previous: Zone | undefined;
    for (const attributes of instances.toSorted((a, b) => Number(a.st) - Number(b.st))) {
      const [st, ct, t = NaN] = [Number(attributes.st), createdAt(attributes), timeOfInstance(attributes)];
      if (t - ct > this.lead) this.lead = t - ct;
      this.hasForeignDates ||= attributes.dgt !== undefined && !readingIn('', attributes);
      if (!Number.isInteger(st) || Number.isNaN(ct)) continue;
      const zone = this.add(st, ct, t, ct < until - SETTLING_SECONDS ? previous : undefined);
      previous = ct > since + SETTLING_SECONDS ? zone : undefined;
    }
    this.zones.splice(0, this.zones.length - MOST_ZONES);
  }

  /** The state tag at which the zone of another one starts. */
  startOfZone(st: number): number {
    const zone = this.zones[this.indexOf(st)];
    return zone && zone.start <= st ? zone.start : st;
  }

  /** The zones that have times in a range. */
  zonesWithin({ from = -Infinity, to = Infinity }: TimeRange): Span[] {
    return this.zones.filter(({ earliest, latest }) => latest >= from && earliest < to);
  }

  /** The spans in which instances may be that were never seen. `top` is the highest state tag, and `count` the `cni`. */
  gaps(top: number, count: number): Span[] {
    const gaps = [];
    let [start, since, seen] = [0, -Infinity, 0];
    for (const zone of this.zones) {
      if (zone.start > start) gaps.push({ start, end: zone.start - 1, since, until: zone.since });
      [start, since, seen] = [zone.end + 1, zone.until, seen + zone.count];
    }
    if (top >= start) gaps.push({ ...EVERYTHING, start, since });
    // Most CSEs count from 1.
    return gaps[0]?.end === 0 && seen >= count ? gaps.slice(1) : gaps;
  }

  /** No instance lies between `neighbour` and this one, whatever state tags do. */
  private add(st: number, ct: number, t: number, neighbour: Zone | undefined): Zone {
    const index = this.indexOf(st);
    const before = this.zones[index - 1];
    let zone = this.zones[index];
    if (before && before === neighbour) before.end = Math.min(st, zone?.start ?? st) - 1;
    if (!zone || zone.start > st) {
      const isJoined = before?.end === st - 1 && before.count < ZONE_INSTANCES;
      zone = isJoined
        ? before
        : { start: st, end: st, since: ct, until: ct, count: 0, earliest: Infinity, latest: -Infinity };
      if (!isJoined) this.zones.splice(index, 0, zone);
      zone.end = st;
      zone.count++;
    }
    [zone.since, zone.until] = [Math.min(zone.since, ct), Math.max(zone.until, ct)];
    if (t < zone.earliest) zone.earliest = t;
    if (t > zone.latest) zone.latest = t;
    return zone;
  }

  /** That of the first zone which does not end before a state tag. */
  private indexOf(st: number): number {
    return partitionPoint(this.zones, ({ end }) => end < st);
  }
}
