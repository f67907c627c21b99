import { isBytes, isMap, sameValue, type Value } from '../../base/value.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import { untyped } from '../../formats/cbor.js';

/** How many reads by other clients may move a counter between an UPDATE and the bridge's own read. */
const OTHER_READS = 2;

export function valueIn(rep: TypedMap, property: string): Value | undefined {
  const value = Object.hasOwn(rep, property) ? rep[property] : undefined;
  return value === undefined ? undefined : untyped(value);
}

/** Whether a device shows a Property as `sent` has it. It may have merged an object into the one that it had. */
export function showsSent(shown: TypedMap, sent: TypedMap, property: string): boolean {
  return isKeptAs(valueIn(shown, property), valueIn(sent, property));
}

export function showsSame(a: TypedMap, b: TypedMap, property: string): boolean {
  return sameValue(valueIn(a, property), valueIn(b, property));
}

/** A number that moves at each read, as two reads in a row show it. */
export class Counter {
  private constructor(
    /** What it was before the first of those reads. */
    private readonly start: number,
    private readonly step: number,
  ) {}

  static in(first: TypedMap, second: TypedMap, property: string): Counter | undefined {
    const [a, b] = [valueIn(first, property), valueIn(second, property)];
    return typeof a === 'number' && typeof b === 'number' && a !== b ? new Counter(a - (b - a), b - a) : undefined;
  }

  /** Whether it counts on from `value` rather than from `other`. */
  comesFrom(value: Value | undefined, other: Value | undefined): boolean {
    return this.stepsSince(value) <= this.stepsSince(other) && this.stepsSince(value) < Infinity;
  }

  /** Whether it has jumped to `value`, and not merely counted up to it from `earlier`. */
  hasJumpedTo(value: Value | undefined, earlier: Value | undefined): boolean {
    return this.stepsSince(value) + 1 + OTHER_READS < this.stepsSince(earlier);
  }

  wasJustSetTo(value: Value | undefined, earlier: Value | undefined): boolean {
    return this.comesFrom(value, earlier) && this.stepsSince(value) <= OTHER_READS;
  }

  /** Infinity if it cannot have come from there. */
  private stepsSince(value: Value | undefined): number {
    const steps = typeof value === 'number' ? Math.round((this.start - value) / this.step) : -1;
    return steps >= 0 ? steps : Infinity;
  }
}

/** Many devices hold a fraction in 32 bits, and some show bytes as a list of numbers. */
function isKeptAs(shown: Value | undefined, sent: Value | undefined): boolean {
  if (typeof sent === 'number' && !Number.isInteger(sent)) return shown === sent || shown === Math.fround(sent);
  if (Array.isArray(shown) && Array.isArray(sent))
    return shown.length === sent.length && shown.every((item, i) => isKeptAs(item, sent[i]));
  if (Array.isArray(shown) && isBytes(sent)) return sameValue(shown, [...sent]);
  if (isMap(shown) && isMap(sent)) return Object.keys(sent).every((key) => isKeptAs(shown[key], sent[key]));
  return sameValue(shown, sent);
}
