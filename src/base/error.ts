import type { ErrorKind } from './status.js';

/** Where in a pack the fault lies. */
export interface Place {
  /** The record's position, from 1. */
  readonly record?: number;
  readonly name?: string;
  readonly field?: string;
  /** @internal The Record's time, which tells it from others of its name. */
  readonly time?: number;
}

/**
 * The one error that this package throws on purpose. Its message is fit to show to a user.
 *
 * @example
 * new BridgeError('invalid', 'must be a number', { record: 2, name: 'd/a', field: 'v' }).message;
 * // 'record 2 ("d/a"), field "v": must be a number'
 */
export class BridgeError extends Error {
  override readonly name = 'BridgeError';
  readonly place: Place;

  constructor(
    readonly kind: ErrorKind,
    readonly reason: string,
    { cause, ...place }: Place & { cause?: unknown } = {},
  ) {
    super(describePlace(place) + reason, cause === undefined ? undefined : { cause });
    this.place = place;
  }

  /** @internal The same failure, of the same class, in other words or at another place. */
  restated(reason: string, place: Place = this.place): this {
    const error = new BridgeError(this.kind, reason, { ...place, cause: this.cause });
    // A subclass's constructor takes other arguments, so the error gets its class and its fields afterwards.
    Reflect.setPrototypeOf(error, Reflect.getPrototypeOf(this));
    return Object.assign(error, this, { reason, place });
  }
}

function describePlace({ record, name, field }: Place): string {
  const parts = [];
  if (record !== undefined) parts.push(name ? `record ${record} (${quote(name)})` : `record ${record}`);
  else if (name !== undefined) parts.push(quote(name));
  if (field !== undefined) parts.push(`field ${quote(field)}`);
  return parts.length > 0 ? `${parts.join(', ')}: ` : '';
}

const LONGEST_QUOTE = 120;

/** A user's text as it goes into a message: quoted, on one line, and cut when long. */
export function quote(text: string): string {
  return JSON.stringify(text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}...` : text);
}

export function isKind(error: unknown, ...kinds: ErrorKind[]): error is BridgeError {
  return error instanceof BridgeError && kinds.includes(error.kind);
}

export function messageOf(error: unknown): string {
  return typeof error === 'object' && error !== null && 'message' in error ? String(error.message) : String(error);
}

/** Anything unexpected becomes an internal error, whose details stay in `cause` and out of replies. */
export function asBridgeError(error: unknown): BridgeError {
  return error instanceof BridgeError ? error : new BridgeError('internal', 'internal error', { cause: error });
}
