import { isMap, type ValueMap } from '../../base/value.js';
import { parseMediaType } from '../../formats/media-type.js';
import { cut, percentDecode } from '../../formats/request-target.js';
import { OPTIONS } from '../../translators/onem2m/coap-options.js';
import { fromHeaders } from '../../translators/onem2m/http-binding.js';
import type { Outgoing } from './replies.js';

/** Where, and how, the user reaches the bridge. */
export interface Site {
  readonly http: URL;
  /** The URL that the CoAP server is bound to. */
  readonly coap?: string;
  readonly hasToken: boolean;
}

/** coap-client knows JSON and XML by name. */
const COAP_TYPES = new Map([['application/senml-etch+json', '320']]);
const URI_PATH = 11;
const URI_QUERY = 15;
/** libcoap 4.3.1 drops, without a word, the segments of a URI that overflow a buffer of 100 bytes. */
const LONGEST_URI_PART = 64;

/** The command names the token by a variable, which keeps it out of screenshots and shell histories. */
export function curlCommand({ method, target, headers, body }: Outgoing, { http, hasToken }: Site): string {
  const url = http.origin + http.pathname.replace(/\/$/, '') + target;
  const words = ['curl'];
  if (/[[\]{}]/.test(url)) words.push('--globoff');
  if (method !== 'GET') words.push('-X', method);
  for (const [name, value] of Object.entries(headers)) words.push('-H', quoted(`${name}: ${value}`));
  if (hasToken && !headers.Authorization) words.push('-H', '"Authorization: Bearer $TOKEN"');
  if (body !== undefined) words.push('--data-raw', quoted(body));
  return [...words, quoted(url)].join(' ');
}

export function coapClientCommand({ method, target, headers, body }: Outgoing, site: Site): string | undefined {
  if (site.coap === undefined) return undefined;
  const { type, parameters } = parseMediaType(headers['Content-Type'] ?? '');
  const words = ['coap-client-notls', '-m', method.toLowerCase()];
  if (headers.Accept) words.push('-A', headers.Accept);

  const lowerCase = Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value] as const);
  const ty = parameters.ty === undefined ? undefined : Number(parameters.ty);
  words.push(...parameterOptions({ ...fromHeaders(Object.fromEntries(lowerCase)), ty }));
  // It percent-decodes its payload.
  if (body !== undefined) words.push('-t', COAP_TYPES.get(type) ?? type, '-e', body.replaceAll('%', '%25'));

  const origin = `coap://${site.http.hostname}:${new URL(site.coap).port}`;
  const [path, query = ''] = cut(target, '?');
  if (path.length <= LONGEST_URI_PART && query.length <= LONGEST_URI_PART) words.push(origin + target);
  else words.push(...uriOptions(URI_PATH, path.split('/')), ...uriOptions(URI_QUERY, query.split('&')), origin);
  return words.map(quoted).join(' ');
}

function parameterOptions({ rt, ...rest }: ValueMap): string[] {
  const nu = isMap(rt) && Array.isArray(rt.nu) ? rt.nu.filter((uri) => typeof uri === 'string').join('&') : undefined;
  const parameters: ValueMap = { ...rest, nu };
  return OPTIONS.flatMap(({ parameter, current }) => {
    const value = parameters[parameter];
    return typeof value === 'string' || typeof value === 'number' ? option(current, value) : [];
  });
}

function uriOptions(number: number, parts: readonly string[]): string[] {
  return parts.filter((part) => part !== '').flatMap((part) => option(number, percentDecode(part)));
}

/** A value that starts with `0x` is read as hex. */
function option(number: number, value: string | number): string[] {
  if (typeof value === 'string' && !value.startsWith('0x')) return ['-O', `${number},${value}`];
  const hex = typeof value === 'string' ? Buffer.from(value).toString('hex') : value.toString(16);
  return ['-O', `${number},0x${hex.length % 2 === 0 ? hex : `0${hex}`}`];
}

/** One word for a POSIX shell. */
function quoted(word: string): string {
  return /^[\w,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
