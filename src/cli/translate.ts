import { existsSync } from 'node:fs';
import type { LimitOptions } from '../base/limits.js';
import { readInput } from '../config/files.js';
import { detectFormat } from '../formats/format.js';
import { stringifyJson } from '../formats/json.js';
import { decodeText } from '../formats/text.js';
import type { AddressStyle } from '../translators/onem2m/address.js';
import { fromRequestTarget, toHttpRequest } from '../translators/onem2m/http-binding.js';
import { fromHttpRequest } from '../translators/onem2m/message.js';
import { toFetchPack, toPatchPack } from '../translators/onem2m/packs.js';
import { partialRetrieveOf } from '../translators/onem2m/partial-retrieve.js';
import { decodeRequest, OP, type RequestPrimitive } from '../translators/onem2m/primitive.js';
import { formatHttpText, parseHttpText } from './http-text.js';
import { printLine, printPack } from './output.js';
import { settingsOf, type ConfigFlag } from './settings.js';

export interface TranslateFlags extends ConfigFlag {
  readonly to: 'senml' | 'http' | 'primitive';
  readonly style: AddressStyle;
  readonly headers?: boolean;
}

type Options = LimitOptions & { readonly style: AddressStyle };

/** A path with a file's ending, and no query or fragment. */
const FILE_NAME = /^[^?#]*\.(json|xml|cbor|txt|http)$/i;

export async function translate(input: string, flags: TranslateFlags): Promise<void> {
  const options = { ...(await settingsOf(flags.config, {})), style: flags.style };
  const primitive = await readRequest(input, options);

  if (flags.to === 'senml') {
    const toPack = primitive.op === OP.update ? toPatchPack : toFetchPack;
    printPack(toPack(primitive, options));
  } else if (flags.to === 'primitive') {
    printLine(stringifyJson({ 'm2m:rqp': normalized(primitive) }, 2));
  } else {
    const request = toHttpRequest(primitive, options);
    // A RETRIEVE is its request target, which suits `curl`. Any other request needs its method and content.
    printLine(request.method === 'GET' && !flags.headers ? request.target : formatHttpText(request));
  }
}

/** The argument is the request itself, or else names the file that holds it. */
async function readRequest(input: string, options: Options): Promise<RequestPrimitive> {
  const isFile = existsSync(input) || FILE_NAME.test(input);
  const inArgument = isFile ? undefined : parseHttp(Buffer.from(input), options);
  return inArgument ?? readInput(input, (bytes) => parseFile(bytes, options));
}

function parseFile(bytes: Buffer, options: Options): RequestPrimitive {
  // What is neither XML nor CBOR counts as JSON, and HTTP is among that.
  const asHttp = detectFormat(bytes) === 'json' ? parseHttp(bytes, options) : undefined;
  return asHttp ?? decodeRequest(bytes, options);
}

/** The primitive for an HTTP request or a lone request target, if the bytes are one. */
function parseHttp(bytes: Buffer, options: Options): RequestPrimitive | undefined {
  const request = parseHttpText(bytes);
  if (request) return fromHttpRequest(request, options);
  const text = decodeText(bytes).trim();
  return isRequestTarget(text) ? fromRequestTarget(text, options) : undefined;
}

/** A path, a URL, or a CSE-relative address with a query or a fragment. */
function isRequestTarget(text: string): boolean {
  return !/\s/.test(text) && /^(\/|[a-z]+:\/\/|[^{[]*[?#])/i.test(text);
}

/** A partial retrieve in one form, whichever it came in, and with `op` and `to` first. */
function normalized(primitive: RequestPrimitive): RequestPrimitive {
  const partial = partialRetrieveOf(primitive);
  const { op, to, ...rest } = partial?.request ?? primitive;
  if (partial) rest.pc = { 'm2m:atrl': [...partial.attributes] };
  return { op, to, ...rest };
}
