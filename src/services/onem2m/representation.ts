import type { BridgeError } from '../../base/error.js';
import type { Status } from '../../base/status.js';
import type { ValueMap } from '../../base/value.js';
import { FORMATS, type Format } from '../../formats/format.js';
import { formatOf, Offer } from '../../formats/media-type.js';
import { encodeContent } from '../../translators/onem2m/content.js';
import type { ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { statusOfError } from '../../translators/onem2m/status.js';
import type { Reply } from '../service.js';

/** TS-0004, clause 6.7. */
function typesOf(format: Format): string[] {
  return ['application/', 'application/vnd.onem2m-res+', 'application/vnd.onem2m-prsp+'].map((start) => start + format);
}

const TYPES = [...FORMATS.flatMap(typesOf), 'text/xml'];
const OFFERS = new Map(TYPES.map((type) => [type, new Offer([type, ...TYPES])]));
const JSON_FIRST = new Offer(TYPES);

/** The types to answer in. Where the caller has no preference, it gets the one that it wrote in. */
export function offerFor(writtenIn: string | undefined): Offer {
  return OFFERS.get(writtenIn ?? '') ?? OFFERS.get(`application/${formatOf(writtenIn ?? '') ?? 'json'}`) ?? JSON_FIRST;
}

export function replyOf(
  status: Status,
  response: ResponsePrimitive,
  type: string,
  content: ValueMap | undefined,
): Reply {
  return { status, parameters: response, content: content && { type, bytes: encodeContent(content, formatOf(type)) } };
}

/** The response primitive for one of the bridge's own refusals. */
export function responseOfError(error: BridgeError, { rqi, rvi }: ValueMap = {}): ResponsePrimitive {
  // The text must be fit for XML, whatever a caller or a CSE put into it.
  const debug = error.message.replace(/[\p{Cc}\p{Cs}\uFFFE\uFFFF]/gu, ' ');
  return {
    rsc: statusOfError(error).rsc,
    rqi: typeof rqi === 'string' ? rqi : undefined,
    rvi,
    pc: { 'm2m:dbg': debug },
  };
}
