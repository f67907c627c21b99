import { existsSync } from 'node:fs';
import type { Config } from '../../config/config.js';
import { readInput } from '../../config/files.js';
import { stringifyJson } from '../../formats/json.js';
import { formatHttpText } from '../../translators/http-text.js';
import type { AddressStyle } from '../../translators/onem2m/address.js';
import { toHttpRequest } from '../../translators/onem2m/http-binding.js';
import { toFetchPack, toPatchPack } from '../../translators/onem2m/packs.js';
import { partialRetrieveOf } from '../../translators/onem2m/partial-retrieve.js';
import { OP, type RequestPrimitive } from '../../translators/onem2m/primitive.js';
import { parseWrittenHttp, parseWrittenRequest, type WrittenRequest } from '../../translators/written-request.js';
import { printLine, printPack } from '../output.js';
import { settingsOf, type ConfigFlag } from '../settings.js';
import { translateBatch } from './ocf.js';

export interface TranslateFlags extends ConfigFlag {
  readonly to: 'senml' | 'http' | 'primitive';
  readonly style: AddressStyle;
  readonly headers?: boolean;
  readonly load?: string[];
}

type Options = Config & { readonly style: AddressStyle };

/** A path with a file's ending, and no query or fragment. */
const FILE_NAME = /^[^?#]*\.(json|xml|cbor|txt|http)$/i;

export async function translate(input: string, flags: TranslateFlags): Promise<void> {
  const options = { ...(await settingsOf(flags.config, { load: flags.load })), style: flags.style };
  const read = await readRequest(input, options);
  if (!('primitive' in read)) return translateBatch(read, flags.to, options);
  const { primitive } = read;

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
async function readRequest(input: string, options: Options): Promise<WrittenRequest> {
  const isFile = existsSync(input) || FILE_NAME.test(input);
  const inArgument = isFile ? undefined : parseWrittenHttp(Buffer.from(input), options);
  return inArgument ?? readInput(input, (bytes) => parseWrittenRequest(bytes, options));
}

/** A partial retrieve in one form, whichever it came in, and with `op` and `to` first. */
function normalized(primitive: RequestPrimitive): RequestPrimitive {
  const partial = partialRetrieveOf(primitive);
  const { op, to, ...rest } = partial?.request ?? primitive;
  if (partial) rest.pc = { 'm2m:atrl': [...partial.attributes] };
  return { op, to, ...rest };
}
