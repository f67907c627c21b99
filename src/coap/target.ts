import { BridgeError, quote } from '../base/error.js';
import type { CoapMessage } from './message.js';
import { type CoapOption, getStrings, OPTION, stringOption } from './options.js';

/** What a request addresses, decoded: a segment may hold `/`, and a query item `&`. */
export interface Target {
  readonly path: readonly string[];
  readonly query: readonly string[];
}

export function targetOf(message: Pick<CoapMessage, 'options'>): Target {
  return { path: getStrings(message, OPTION.uriPath), query: getStrings(message, OPTION.uriQuery) };
}

export function targetOptions({ path, query }: Target): CoapOption[] {
  return [
    ...path.map((segment) => stringOption(OPTION.uriPath, segment)),
    ...query.map((item) => stringOption(OPTION.uriQuery, item)),
  ];
}

// What RFC 7252, 6.5 escapes.
const ESCAPED_IN_SEGMENT = /[^\w\-.~!$&'()*+,;=:@]+/g;
const ESCAPED_IN_QUERY = /[^\w\-.~!$'()*+,;=:@/?]+/g;

/** The target as a percent-encoded `/path?query`. */
export function formatTarget({ path, query }: Target): string {
  const segments = path.map((segment) => segment.replace(ESCAPED_IN_SEGMENT, percentEncode));
  const items = query.map((item) => item.replace(ESCAPED_IN_QUERY, percentEncode));
  return `/${segments.join('/')}${items.length > 0 ? `?${items.join('&')}` : ''}`;
}

/** Reads a percent-encoded `/path?query` (RFC 7252, 6.4). Empty and dot segments are kept, and `+` is not a space. */
export function parseTarget(text: string): Target {
  const mark = text.indexOf('?');
  const path = (mark < 0 ? text : text.slice(0, mark)).replace(/^\//, '');
  const query = mark < 0 ? '' : text.slice(mark + 1);
  try {
    return { path: decodeParts(path, '/'), query: decodeParts(query, '&') };
  } catch (cause) {
    throw new BridgeError('malformed', `${quote(text)} is not percent-encoded UTF-8`, { cause });
  }
}

function percentEncode(text: string): string {
  return Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&');
}

function decodeParts(text: string, separator: string): string[] {
  return text === '' ? [] : text.split(separator).map(decodeURIComponent);
}
