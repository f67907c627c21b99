import type { RequestPrimitive, ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import type { RelayedRequest, RelayedResponse } from '../mount.js';

/** Resolves to whatever the CSE answers, refusals too. Rejects only if there is no usable answer. */
export type Send = (request: RequestPrimitive) => Promise<ResponsePrimitive>;

/** The way to one CSE. */
export interface Link {
  readonly send: Send;
  /** `target` has no path prefix. */
  relay(request: RelayedRequest): Promise<RelayedResponse>;
  close(): Promise<void>;
}
