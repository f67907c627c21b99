import { isUtf8 } from 'node:buffer';
import { getBlock, LARGEST_BLOCK } from '../block.js';
import { CODE, type CoapMessage, diagnostic, isSafe, isSuccess, METHOD } from '../message.js';
import { getOption, getUint, OPTION } from '../options.js';

interface Rule {
  readonly bytes: readonly [least: number, most: number];
  readonly repeatable?: boolean;
}

/** The critical options that a request may carry (RFC 7252, 5.10; RFC 7959, 2.1). */
const CRITICAL = new Map<number, Rule>([
  [OPTION.ifMatch, { bytes: [0, 8], repeatable: true }],
  [OPTION.uriHost, { bytes: [1, 255] }],
  [OPTION.ifNoneMatch, { bytes: [0, 0] }],
  [OPTION.uriPort, { bytes: [0, 2] }],
  [OPTION.uriPath, { bytes: [0, 255], repeatable: true }],
  [OPTION.uriQuery, { bytes: [0, 255], repeatable: true }],
  [OPTION.accept, { bytes: [0, 2] }],
  [OPTION.block2, { bytes: [0, 3] }],
  [OPTION.block1, { bytes: [0, 3] }],
  [OPTION.proxyUri, { bytes: [1, 1034] }],
  [OPTION.proxyScheme, { bytes: [1, 255] }],
]);
/** The elective options that this layer reads (RFC 7252, 5.10; RFC 7641, 2; RFC 7959, 4; RFC 9175, 2.2.1, 3.2.1). */
const ELECTIVE = new Map<number, Rule>([
  [OPTION.etag, { bytes: [1, 8], repeatable: true }],
  [OPTION.observe, { bytes: [0, 3] }],
  [OPTION.contentFormat, { bytes: [0, 2] }],
  [OPTION.size2, { bytes: [0, 4] }],
  [OPTION.size1, { bytes: [0, 4] }],
  [OPTION.echo, { bytes: [1, 40] }],
  [OPTION.requestTag, { bytes: [0, 8], repeatable: true }],
]);
const ANY_LENGTH: Rule = { bytes: [0, Infinity] };
const METHODS = new Set<string>(Object.values(METHOD));

/** An elective option that is repeated or of the wrong length is ignored (RFC 7252, 5.4.3 and 5.4.5). */
export function withoutBadElectives(request: CoapMessage): CoapMessage {
  const options = request.options.filter(({ number, value: { length } }, index, all) => {
    const rule = ELECTIVE.get(number);
    if (!rule) return true;
    const [least, most] = rule.bytes;
    return length >= least && length <= most && (rule.repeatable ?? all[index - 1]?.number !== number);
  });
  return options.length === request.options.length ? request : { ...request, options };
}

/** The refusal of a request datagram that no handler should see. */
export function screenDatagram(request: CoapMessage, knownOptions: readonly number[]): CoapMessage | undefined {
  const fault = findBadOption(request, knownOptions);
  if (fault) return diagnostic(CODE.badOption, fault);
  if (!METHODS.has(request.code)) return diagnostic(CODE.methodNotAllowed, `method ${request.code} is unknown`);
  for (const { number, value } of request.options) {
    if (number === OPTION.proxyUri || number === OPTION.proxyScheme) {
      return diagnostic(CODE.noProxying, 'this server is not a forward proxy');
    }
    if ((number === OPTION.uriPath || number === OPTION.uriQuery) && !isUtf8(value)) {
      return diagnostic(CODE.badRequest, 'the path or query is not UTF-8');
    }
    if (
      (number === OPTION.block1 || number === OPTION.block2) &&
      (getBlock(request, number)?.size ?? 0) > LARGEST_BLOCK
    ) {
      return diagnostic(CODE.badRequest, 'block size exponent 7 is reserved');
    }
  }
  return undefined;
}

/** A critical option that is repeated or of the wrong length counts as unknown (RFC 7252, 5.4.3 and 5.4.5). */
function findBadOption({ options }: CoapMessage, knownOptions: readonly number[]): string | undefined {
  let previous;
  for (const { number, value } of options) {
    if (number % 2 === 0) continue;
    const rule = CRITICAL.get(number) ?? (knownOptions.includes(number) ? ANY_LENGTH : undefined);
    if (!rule) return `critical option ${number} is unknown`;
    if (number === previous && !rule.repeatable) return `option ${number} is repeated`;
    const [least, most] = rule.bytes;
    if (value.length < least || value.length > most) return `option ${number} must have ${least} to ${most} bytes`;
    previous = number;
  }
  return undefined;
}

/** RFC 8132, 2.3.1. */
export function screenRequest(request: CoapMessage): CoapMessage | undefined {
  if (request.code !== METHOD.FETCH || getOption(request, OPTION.contentFormat)) return undefined;
  return diagnostic(CODE.unsupportedFormat, 'a FETCH needs a Content-Format');
}

/** Notifications keep the Content-Format that the observation began with (RFC 7641, 4.2). */
export function screenUpdate(previous: CoapMessage, update: CoapMessage): CoapMessage | undefined {
  const format = getUint(previous, OPTION.contentFormat);
  if (!isSuccess(update.code) || format === undefined) return undefined;
  return screenFormat(format, update);
}

/** Enforces Accept (RFC 7252, 5.10.4), but not after an unsafe request, whose client must learn that it was run. */
export function screenResponse(request: CoapMessage, response: CoapMessage): CoapMessage | undefined {
  const accepted = getUint(request, OPTION.accept);
  if (accepted === undefined || !isSafe(request.code) || !isSuccess(response.code)) return undefined;
  return screenFormat(accepted, response);
}

function screenFormat(accepted: number, response: CoapMessage): CoapMessage | undefined {
  const format = getUint(response, OPTION.contentFormat) ?? accepted;
  return format === accepted
    ? undefined
    : diagnostic(CODE.notAcceptable, `content format ${accepted} is not available`);
}
