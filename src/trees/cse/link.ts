import type { HeaderFields } from '../../base/headers.js';
import type { Envelope } from '../../translators/onem2m/envelope.js';
import type { RequestPrimitive, ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import type { RelayedRequest, RelayedResponse } from '../mount.js';

// Symbols, so that no caller's primitive can set these members, and no serialization can write them out.
export const ENVELOPE = Symbol('envelope');
export const SHARED_HEADERS = Symbol('shared headers');

/** A request primitive, with the envelope of the caller that it is made for. */
export interface LinkRequest extends RequestPrimitive {
  [ENVELOPE]?: Envelope;
}

/** A response primitive, with the headers that are for whoever else shares it. */
export interface LinkResponse extends ResponsePrimitive {
  [SHARED_HEADERS]?: HeaderFields;
}

/** Resolves to whatever the CSE answers, refusals too. Rejects if there is no usable answer, or only a gateway's. */
export type Send = (request: LinkRequest) => Promise<LinkResponse>;

/** The way to one CSE. */
export interface Link {
  readonly send: Send;
  /** `target` has no path prefix. */
  relay(request: RelayedRequest, envelope?: Envelope): Promise<RelayedResponse>;
  close(): Promise<void>;
}
