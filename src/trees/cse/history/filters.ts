import { isKind } from '../../../base/error.js';
import { isUnanswered } from '../../../base/upstream.js';
import type { FilterCriteria } from '../../../translators/onem2m/primitive.js';
import { labelsWithin, readingIn } from '../../../translators/onem2m/reading.js';
import { tyOf, type Resource } from '../../../translators/onem2m/resource.js';
import { createdAt, formatTimestamp } from '../../../translators/onem2m/timestamp.js';
import { isInstanceResource } from '../descendants.js';
import type { PageSource } from '../page.js';
import { SMALLEST_CAP, UNLIMITED } from '../repairs/capped-children.js';
import { EVERYTHING, type Span, type Timeline } from './timeline.js';

/** The Filter Criteria that a CSE has shown to work on one container's instances. */
export interface Abilities {
  /** `cra` and `crb`. */
  readonly times: boolean;
  /** `stb` and `sts`. */
  readonly stateTags: boolean;
  readonly labels: boolean;
  /** `aq`, which a CSE has only in a release that also lets every instance have a `dgt`. */
  readonly expressions: boolean;
}

/** No condition compares `dgt` with a time cheaply, but this finds the few instances that `cra` would miss. */
const DATED_AHEAD = '(> dgt ct)';
/** A CSE takes about a millisecond for an expression on each instance, so it gets so many in one request. */
const EXPRESSION_SLICE = 1000;
const SLICE_OVERLAP = 50;
const HIGHEST_STATE_TAG = 2 ** 31 - 1;
/** Timestamps that have a fraction have at least this precision. */
const MILLISECOND = 0.001;

/** Asks a CSE for some of a container's instances. `latest` is one that is known to be there. */
export class Filters {
  constructor(
    private readonly source: PageSource,
    private readonly latest: Resource,
    private readonly timeline: Timeline,
  ) {}

  /** A filter works if it finds the latest instance, and none that is far from it. `count` is the container's `cni`. */
  async probe(count: number): Promise<Abilities> {
    const { attributes } = this.latest;
    const [st, ct] = [Number(attributes.st), createdAt(attributes)];
    const moment = { ...EVERYTHING, since: ct, until: ct };
    const works = async (span: Span, lbl?: string[]): Promise<boolean> => {
      const found = (await this.trial(this.criteriaOf(span, lbl)))?.map((each) => each.attributes) ?? [];
      const isNear = (each: typeof attributes): boolean =>
        Math.abs(createdAt(each) - ct) <= 1 && (span === moment || Math.abs(Number(each.st) - st) <= 1);
      return found.some(({ rn }) => rn === attributes.rn) && found.every(isNear);
    };
    const tagged = { ...moment, start: st, end: st };
    const stateTags = !Number.isNaN(ct) && st >= count && (await works(tagged));
    const times = stateTags || (!Number.isNaN(ct) && (await works(moment)));
    if (!times) return { times, stateTags, labels: false, expressions: false };

    // With no reading to look for, a CSE is taken to have labels unless it refuses them.
    const t = readingIn('', attributes)?.t;
    const [span, lbl] = [stateTags ? tagged : moment, labelsWithin({ from: (t ?? ct) - 60, to: (t ?? ct) + 1 })];
    const labels = await (t === undefined ? this.trial(this.criteriaOf(span, lbl)).then(Boolean) : works(span, lbl));
    const ahead = await this.trial({ ty: [tyOf(this.latest)], aq: DATED_AHEAD, lim: 10 });
    const expressions =
      ahead?.every(
        ({ attributes: { dgt, ct: own } }) => typeof dgt === 'string' && typeof own === 'string' && dgt > own,
      ) ?? false;
    return { times, stateTags, labels, expressions };
  }

  /** Makes the timeline's `lead` hold for all instances so far. */
  async findLead(count: number): Promise<void> {
    for (let ofst = 1, isLast = false; !isLast; ofst += EXPRESSION_SLICE) {
      isLast = ofst + EXPRESSION_SLICE > count;
      const lim = isLast ? UNLIMITED : EXPRESSION_SLICE + SLICE_OVERLAP;
      const page = await this.source(
        { ty: [tyOf(this.latest)], aq: DATED_AHEAD, lim, ofst: ofst > 1 ? ofst : undefined },
        true,
      );
      if (!page || page.isPartial) return;
      this.timeline.learn(page.resource.children.map(({ attributes }) => attributes));
    }
    this.timeline.checkedUntil = createdAt(this.latest.attributes);
  }

  /** All instances in a span that have one of some labels, and maybe others. Undefined if the CSE does not give them all. */
  async within(span: Span, byStateTag: boolean, lbl?: string[]): Promise<Resource[] | undefined> {
    const page = await this.source(this.criteriaOf(span, lbl));
    if (!page) return undefined;
    const { timeline } = this;
    const { children } = page.resource;
    timeline.longestPage = Math.max(timeline.longestPage, children.length);
    const isUncut =
      children.length < Math.max(SMALLEST_CAP, timeline.longestPage) || children.length > span.end - span.start;
    if (isUncut && !page.isPartial) return children.filter(isInstanceResource);

    const positions = children
      .map(({ attributes }) => (byStateTag ? Number(attributes.st) : createdAt(attributes)))
      .sort((a, b) => a - b);
    const middle = positions[positions.length >> 1] ?? NaN;
    const [low, high] = byStateTag ? [span.start, span.end] : [span.since, span.until];
    if (!(middle > Math.max(low, Number(positions[0])) && middle <= high)) return undefined;
    const first = await this.within(
      { ...span, ...(byStateTag ? { end: middle - 1 } : { until: middle - 1.5 * MILLISECOND }) },
      byStateTag,
      lbl,
    );
    const second =
      first &&
      (await this.within({ ...span, ...(byStateTag ? { start: middle } : { since: middle }) }, byStateTag, lbl));
    return second && first.concat(second);
  }

  /** The conditions are exclusive. */
  private criteriaOf({ start, end, since, until }: Span, lbl: string[] | undefined): FilterCriteria {
    const { ct } = this.latest.attributes;
    const hasFractions = typeof ct === 'string' && /[,.]/.test(ct);
    const after = hasFractions ? since - MILLISECOND : Math.ceil(since) - 1;
    const before = hasFractions ? until + MILLISECOND : Math.floor(until) + 1;
    return {
      ty: [tyOf(this.latest)],
      cra: after > 0 ? formatTimestamp(after) : undefined,
      crb: before < Infinity ? formatTimestamp(Math.max(before, 0)) : undefined,
      // ACME refuses 0, and to leave it out adds at most one instance.
      stb: start > 1 ? start - 1 : undefined,
      sts: start > 1 || end < Infinity ? Math.min(end + 1, HIGHEST_STATE_TAG) : undefined,
      lbl,
    };
  }

  /** A CSE may fail on a condition that it does not know. */
  private async trial(criteria: FilterCriteria): Promise<readonly Resource[] | undefined> {
    try {
      return (await this.source(criteria, true))?.resource.children;
    } catch (error) {
      if (isKind(error, 'upstream') && !isUnanswered(error)) return undefined;
      throw error;
    }
  }
}
