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
  const listed = String(connection)
    .toLowerCase()
    .split(/\s*,\s*/);
  return (name) => !HOP_BY_HOP.has(name) && !listed.includes(name);
}

/** Whether a server could take a field for the originator. `From` is that of the first HTTP binding, and CGI reads `_` as `-`. */
export function namesOriginator(name: string): boolean {
  return /^(x[-_]m2m[-_]origin|from)$/.test(name);
}

/** The two fields that tell upstream of this hop, each after what earlier hops have written. */
export function hopHeaders(received: HeaderFields, address: string): Record<'via' | 'x-forwarded-for', string> {
  const after = (earlier: HeaderFields[string], own: string): string => (earlier ? `${String(earlier)}, ${own}` : own);
  const [, ip] = /^(?:::ffff:(?=\d+\.))?([\da-f.:]+(?:%.+)?)$/.exec(address) ?? [];
  return {
    via: after(received.via, '1.1 senml-bridge'),
    'x-forwarded-for': after(received['x-forwarded-for'], ip ?? 'unknown'),
  };
}

export function pickHeaders(headers: HeaderFields, names: RegExp): HeaderFields {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => names.test(name)));
}

/** The fields in a list of names and values in turn. */
export function pairsOf(raw: readonly string[]): (readonly [name: string, value: string])[] {
  return raw.flatMap((name, index) => (index % 2 === 0 ? [[name, raw[index + 1] ?? ''] as const] : []));
}
