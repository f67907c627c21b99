import { BridgeError, isKind, messageOf, quote } from '../../base/error.js';
import type { LimitOptions } from '../../base/limits.js';
import type { ErrorKind } from '../../base/status.js';
import { Unanswered } from '../../base/upstream.js';
import { mediaTypeOf, OCF_FORMAT, OCF_OPTION } from '../../coap/content-formats.js';
import { getUint, isSuccess, OPTION, type Address, type CoapMessage } from '../../coap/index.js';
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

/** The refusals of a request that the caller wrote itself. */
const REFUSALS_OF_THE_CALLER: Partial<Record<string, ErrorKind>> = {
  '4.00': 'malformed',
  '4.02': 'malformed',
  '4.09': 'conflict',
  '4.12': 'precondition',
  '4.22': 'invalid',
  '4.29': 'too-many',
  '5.01': 'not-implemented',
  '5.03': 'unavailable',
};

/** A device's response to one request. */
export class DeviceReply {
  constructor(
    private readonly message: CoapMessage & { readonly peer: Address },
    /** The device and the request, for messages. */
    private readonly about: { readonly device: string; readonly operation: string; readonly target: string },
    private readonly options: LimitOptions,
  ) {}

  get code(): string {
    return this.message.code;
  }

  get isSuccess(): boolean {
    return isSuccess(this.code);
  }

  get peer(): Address {
    return this.message.peer;
  }

  /** The payload of a success. Anything else throws. */
  content(): TypedValue {
    if (!this.isSuccess) throw this.refusal();
    return this.decode();
  }

  /** The payload of a success or of a refusal, which need not have one. */
  contentIfReadable(): TypedValue | undefined {
    try {
      return this.message.payload.length > 0 && !this.isDiagnostic ? this.decode() : undefined;
    } catch (error) {
      if (isKind(error, 'upstream')) return undefined;
      throw error;
    }
  }

  /** The items of a discovery. A refusal of that is the device's fault. */
  links(): TypedValue[] {
    if (!this.isSuccess) throw this.refusal('upstream');
    const links = this.content();
    if (Array.isArray(links)) return links;
    throw this.nonsense('something other than a list of links');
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
    const reason = this.answered(this.isDiagnostic ? `${this.code} ${quote(payload.toString())}` : this.code);
    // A gateway that lost touch with the device does not know what became of the request.
    if (this.code === '5.02') return new Unanswered(reason).restated(reason, { name });
    return new BridgeError(kind, reason, { name });
  }

  /** The refusal of a request that went to the device as the caller gave it. */
  refusalAsGiven(): BridgeError {
    return this.refusal(REFUSALS_OF_THE_CALLER[this.code]);
  }

  nonsense(what: string): BridgeError {
    return new BridgeError('upstream', this.answered(what));
  }

  /** RFC 7252, 5.5.2. */
  private get isDiagnostic(): boolean {
    const { message } = this;
    return !this.isSuccess && message.payload.length > 0 && getUint(message, OPTION.contentFormat) === undefined;
  }

  private decode(): TypedValue {
    const { message } = this;
    // RFC 7252, 5.4.1.
    const critical = message.options.find(({ number }) => number % 2 === 1 && number !== OCF_OPTION.contentVersion);
    if (critical) throw this.nonsense(`the unknown critical option ${critical.number}`);
    if (message.payload.length === 0) return {};
    const type = mediaTypeOf(getUint(message, OPTION.contentFormat) ?? OCF_FORMAT);
    if (formatOf(type) !== 'cbor') throw this.nonsense(type);
    try {
      // A secured IoTivity-lite writes `ep` twice in a multicast endpoint, once for each address family.
      return decodeTypedCbor(message.payload, { limits: this.options.limits, allowsRepeatedKeys: true });
    } catch (error) {
      throw this.nonsense(`a payload that cannot be read: ${messageOf(error)}`);
    }
  }

  private answered(what: string): string {
    const { device, operation, target } = this.about;
    return `${device} answered ${operation} of ${quote(target)} with ${what}`;
  }
}
