import { memoized } from './memo.js';
import { pickEntries } from './value.js';

/** Header fields by their names in lower case, as Node gives them. */
export type HeaderFields = Readonly<Partial<Record<string, string | string[]>>>;

/** RFC 9110, section 7.6.1, and the two that the next hop's client writes or has answered itself. */
const HOP_BY_HOP = new Set([
  'connection',
  'keep-alive',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
  'host',
  'expect',
]);

/** Tells whether a field's name, in lower case, is for the next hop too. `connection` is the message's Connection header. */
export function endToEndTest(connection: string | readonly string[] = ''): (name: string) => boolean {
  return testFor(String(connection));
}

const testFor = memoized((connection) => {
  const listed = connection.toLowerCase().split(/\s*,\s*/);
  return (name: string) => !HOP_BY_HOP.has(name) && !listed.includes(name);
});

/** Whether a server could take a field for the originator. `From` is that of the first HTTP binding, and CGI reads `_` as `-`. */
export function namesOriginator(name: string): boolean {
  return /^(x[-_]m2m[-_]origin|from)$/.test(name);
}

/** The two fields that tell upstream of this hop, each after what earlier hops have written. */
export function hopHeaders(received: HeaderFields, address: string): Record<'via' | 'x-forwarded-for', string> {
  const after = (earlier: HeaderFields[string], own: string): string => (earlier ? `${String(earlier)}, ${own}` : own);
  const ip = /^(?:::ffff:(?=\d+\.))?([\da-f.:]+(?:%.+)?)$/.exec(address)?.[1];
  return {
    via: after(received.via, '1.1 senml-bridge'),
    'x-forwarded-for': after(received['x-forwarded-for'], ip ?? 'unknown'),
  };
}

export function pickHeaders(headers: HeaderFields, names: RegExp): HeaderFields {
  return pickEntries(headers, (name) => names.test(name));
}

// A raw list has names and values in turn, so that their case, order and repetition stay.

/** The value of a field in a raw list, by its name in lower case. Repeated ones are joined with commas. */
export function fieldIn(raw: readonly string[], name: string): string | undefined {
  let joined: string | undefined;
  for (let at = 0; at < raw.length; at += 2) {
    if (raw[at]?.length !== name.length || raw[at]?.toLowerCase() !== name) continue;
    const value = raw[at + 1] ?? '';
    joined = joined === undefined ? value : `${joined}, ${value}`;
  }
  return joined;
}

/** The fields of a raw list whose names, in lower case, pass a test. */
export function keepFields(raw: readonly string[], test: (name: string) => boolean): string[] {
  const kept: string[] = [];
  for (let at = 0; at < raw.length; at += 2) {
    const name = raw[at] ?? '';
    if (test(name.toLowerCase())) kept.push(name, raw[at + 1] ?? '');
  }
  return kept;
}
