import { BridgeError, quote } from '../base/error.js';
import { wellFormed } from './text.js';

/** A request target in its parts, all still percent-encoded. `URL` would take `//sp/cse` for a host and a path. */
export interface RequestTarget {
  readonly path: string;
  readonly query: readonly (readonly [key: string, value: string])[];
  /** What follows a `#`, which some oneM2M clients do send. */
  readonly fragment?: string;
}

export function splitTarget(target: string): RequestTarget {
  const [beforeFragment, fragment] = cut(originForm(target), '#');
  const [path, query = ''] = cut(beforeFragment, '?');
  const items = query.split('&').filter((item) => item !== '');
  return { path, query: items.map((item) => cut(item, '=')).map(([key, value = '']) => [key, value]), fragment };
}

/** A target without the scheme and host that a URL, or a request to a proxy, has before it. */
export function originForm(target: string): string {
  return target.startsWith('/') ? target : `/${target.replace(/^[a-z][\w+.-]*:\/\/[^/?#]*\/?/i, '')}`;
}

/** The text before the first `separator`, and the text after it if there is one. */
export function cut(text: string, separator: string): [string, string?] {
  const at = text.indexOf(separator);
  return at < 0 ? [text] : [text.slice(0, at), text.slice(at + separator.length)];
}

export function percentDecode(text: string): string {
  try {
    return text.includes('%') ? decodeURIComponent(text) : text;
  } catch (cause) {
    throw new BridgeError('malformed', `${quote(text)} is not valid percent-encoded UTF-8`, { cause });
  }
}

/** Leaves `:`, `,` and `@` as they are: they are legal in a path and a query, and not every CSE decodes them. */
export function percentEncode(text: string): string {
  if (/^[\w.-]*$/.test(text)) return text;
  return encodeURIComponent(wellFormed(text)).replace(/%(3A|2C|40)/g, decodeURIComponent);
}
