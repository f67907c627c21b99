import { cut, percentDecode } from '../../formats/request-target.js';
import { FROM_OPTION } from '../../translators/onem2m/coap-options.js';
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
/** libcoap 4.3.1 splits a URI in a small buffer, and leaves out what does not fit. Options have no such limit. */
const LONGEST_URI_PART = 64;

/** The command names the token by a variable, which keeps it out of screenshots and shell histories. */
export function curlCommand({ method, target, headers, body }: Outgoing, { http, hasToken }: Site): string {
  const url = http.origin + http.pathname.replace(/\/$/, '') + target;
  const words = ['curl'];
  if (/[[\]{}]/.test(url)) words.push('--globoff');
  if (method !== 'GET') words.push('-X', method);
  for (const [name, value] of Object.entries(headers)) words.push('-H', quoted(`${name}: ${value}`));
  if (hasToken && !headers.Authorization) words.push('-H', '"Authorization: Bearer $SENML_BRIDGE_TOKEN"');
  if (body !== undefined) words.push('--data-raw', quoted(body));
  return [...words, quoted(url)].join(' ');
}

export function coapClientCommand({ method, target, headers, body }: Outgoing, site: Site): string | undefined {
  if (site.coap === undefined) return undefined;
  const { 'Content-Type': type = '', 'X-M2M-Origin': originator } = headers;
  const words = ['coap-client-notls', '-m', method.toLowerCase()];
  if (headers.Accept) words.push('-A', headers.Accept);
  if (originator) words.push(...option(FROM_OPTION, originator));
  // It percent-decodes its payload.
  if (body !== undefined) words.push('-t', COAP_TYPES.get(type) ?? type, '-e', body.replaceAll('%', '%25'));

  const origin = `coap://${site.http.hostname}:${new URL(site.coap).port}`;
  const [path, query = ''] = cut(target, '?');
  if (path.length <= LONGEST_URI_PART && query.length <= LONGEST_URI_PART) words.push(origin + target);
  else words.push(...uriOptions(URI_PATH, path.split('/')), ...uriOptions(URI_QUERY, query.split('&')), origin);
  return words.map(quoted).join(' ');
}

function uriOptions(number: number, parts: readonly string[]): string[] {
  return parts.filter((part) => part !== '').flatMap((part) => option(number, percentDecode(part)));
}

/** A value that starts with `0x` is read as hex. */
function option(number: number, value: string): string[] {
  return ['-O', `${number},${value.startsWith('0x') ? `0x${Buffer.from(value).toString('hex')}` : value}`];
}

/** One word for a POSIX shell. */
function quoted(word: string): string {
  return /^[\w,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
