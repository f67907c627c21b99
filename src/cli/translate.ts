import { existsSync } from 'node:fs';
import type { LimitOptions } from '../base/limits.js';
import { asBuffer } from '../base/value.js';
import { readInput } from '../config/files.js';
import { detectFormat } from '../formats/format.js';
import { stringifyJson } from '../formats/json.js';
import { cut } from '../formats/request-target.js';
import { decodeText } from '../formats/text.js';
import type { AddressStyle } from '../translators/onem2m/address.js';
import { fromRequestTarget, toHttpRequest, type HttpRequest } from '../translators/onem2m/http-binding.js';
import { fromHttpRequest } from '../translators/onem2m/message.js';
import { toFetchPack, toPatchPack } from '../translators/onem2m/packs.js';
import { partialRetrieveOf } from '../translators/onem2m/partial-retrieve.js';
import { decodeRequest, OP, type RequestPrimitive } from '../translators/onem2m/primitive.js';
import { printLine, printPack } from './output.js';
import { settingsOf, type ConfigFlag } from './settings.js';

export interface TranslateFlags extends ConfigFlag {
  readonly to: 'senml' | 'http' | 'primitive';
  readonly style: AddressStyle;
  readonly headers?: boolean;
}

type Options = LimitOptions & { readonly style: AddressStyle };

const REQUEST_LINE = /^\s*([A-Z]+) +(\S+)(?: +HTTP\/[\d.]+)? *(?:\r\n?|\n|$)/;
const REQUEST_TARGET = /^\s*(\/|[a-z]+:\/\/|[^\s{<]*[?#])\S*\s*$/i;

export async function translate(input: string, flags: TranslateFlags): Promise<void> {
  const options = { ...(await settingsOf(flags.config, {})), style: flags.style };
  // A path with a file's ending and no query is a file that is missing, and not a target.
  const isText =
    !existsSync(input) &&
    (REQUEST_LINE.test(input) || REQUEST_TARGET.test(input)) &&
    !/^[^?#]*\.(json|xml|cbor|txt|http)$/.test(input);
  const primitive = isText
    ? parseRequest(Buffer.from(input), options)
    : await readInput(input, (bytes) => parseRequest(bytes, options));

  if (flags.to === 'senml') printPack(primitive.op === OP.update ? toPatchPack(primitive) : toFetchPack(primitive));
  else if (flags.to === 'primitive') printLine(stringifyJson({ 'm2m:rqp': normalized(primitive) }, 2));
  else printLine(formatHttp(toHttpRequest(primitive, options), flags.headers ?? false));
}

function parseRequest(bytes: Buffer, options: Options): RequestPrimitive {
  const text = detectFormat(bytes) === 'json' ? decodeText(bytes) : '';
  if (REQUEST_LINE.test(text)) return fromHttpRequest(parseHttp(text), options);
  return REQUEST_TARGET.test(text) ? fromRequestTarget(text.trim(), options) : decodeRequest(bytes, options);
}

function parseHttp(text: string): HttpRequest {
  const [line = '', method = '', target = ''] = REQUEST_LINE.exec(text) ?? [];
  const [head, body = ''] = cut(`\n${text.slice(line.length).replace(/\r\n?/g, '\n')}`, '\n\n');
  const fields = head
    .split('\n')
    .filter((field) => field.trim() !== '')
    .map((field) => cut(field, ':'));
  const headers = Object.fromEntries(fields.map(([name, value = '']) => [name.trim(), value.trim()]));
  return { method, target, headers, body: Buffer.from(body.trim()) };
}

/** A RETRIEVE is its request target, which suits `curl`. Any other request needs its method and content. */
function formatHttp({ method, target, headers, body }: HttpRequest, withHeaders: boolean): string {
  if (method === 'GET' && !withHeaders) return target;
  const fields = Object.entries(headers).map(([name, value]) => `${name}: ${value}`);
  return [`${method} ${target} HTTP/1.1`, ...fields, '', ...(body ? [asBuffer(body).toString()] : [])].join('\n');
}

/** A partial retrieve in one form, whichever it came in. */
function normalized(primitive: RequestPrimitive): RequestPrimitive {
  const partial = partialRetrieveOf(primitive);
  const { op, to, ...rest } = partial ? { ...partial.request, pc: { 'm2m:atrl': [...partial.attributes] } } : primitive;
  return { op, to, ...rest };
}
