import { BridgeError, messageOf, quote } from '../../base/error.js';
import type { LimitOptions } from '../../base/limits.js';
import type { ErrorKind } from '../../base/status.js';
import { mediaTypeOf, OCF_FORMAT, OCF_OPTION } from '../../coap/content-formats.js';
import { getUint, isSuccess, OPTION, type CoapMessage } from '../../coap/index.js';
import { isTypedMap, type TypedMap, type TypedValue } from '../../formats/cbor-double.js';
import { decodeTypedCbor } from '../../formats/cbor.js';
import { formatOf } from '../../formats/media-type.js';

/** What a device's refusal means to the caller. Any other is the device's own fault. */
const REFUSALS: Partial<Record<string, ErrorKind>> = {
  '4.01': 'denied',
  '4.03': 'denied',
  '4.04': 'not-found',
  '4.05': 'not-allowed',
  '4.13': 'too-large',
  '5.04': 'timeout',
};

/** A device's response to one request. */
export class DeviceReply {
  constructor(
    private readonly message: CoapMessage,
    /** The device and the request, for messages. */
    private readonly about: { readonly device: string; readonly request: string },
    private readonly options: LimitOptions,
  ) {}

  get code(): string {
    return this.message.code;
  }

  get isSuccess(): boolean {
    return isSuccess(this.code);
  }

  /** The payload of a success. Anything else throws. */
  content(): TypedValue {
    const { message } = this;
    if (!this.isSuccess) throw this.refusal();
    // RFC 7252, 5.4.1.
    const critical = message.options.find(({ number }) => number % 2 === 1 && number !== OCF_OPTION.contentVersion);
    if (critical) throw this.nonsense(`the unknown critical option ${critical.number}`);
    if (message.payload.length === 0) return {};
    const type = mediaTypeOf(getUint(message, OPTION.contentFormat) ?? OCF_FORMAT);
    if (formatOf(type) !== 'cbor') throw this.nonsense(type);
    try {
      return decodeTypedCbor(message.payload, this.options);
    } catch (error) {
      throw this.nonsense(`a payload that cannot be read: ${messageOf(error)}`);
    }
  }

  /** The Properties of one Resource. The baseline of `/oic/res` has them in an array of one. */
  representation(): TypedMap {
    const content = this.content();
    const rep = Array.isArray(content) && content.length === 1 ? content[0] : content;
    if (isTypedMap(rep) && (rep === content || 'links' in rep)) return rep;
    throw this.nonsense('something other than an object of properties');
  }

  refusal(kind = REFUSALS[this.code] ?? 'upstream', name?: string): BridgeError {
    const { payload } = this.message;
    const isDiagnostic = payload.length > 0 && getUint(this.message, OPTION.contentFormat) === undefined;
    const reason = this.answered(isDiagnostic ? `${this.code} ${quote(payload.toString())}` : this.code);
    return new BridgeError(kind, reason, { name });
  }

  nonsense(what: string): BridgeError {
    return new BridgeError('upstream', this.answered(what));
  }

  private answered(what: string): string {
    return `${this.about.device} answered ${this.about.request} with ${what}`;
  }
}
