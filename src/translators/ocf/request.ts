import type { BridgeError } from '../../base/error.js';
import type { Status } from '../../base/status.js';
import type { TypedMap, TypedValue } from '../../formats/cbor-double.js';

/** The items of a query other than the interface, decoded and in their order. */
export type QueryItems = readonly (readonly [key: string, value: string])[];

/** What a client asks of one Resource, apart from its address and its payload. */
export interface OcfRequest {
  readonly interface: string;
  readonly query: QueryItems;
}

export interface OcfUpdate extends OcfRequest {
  /** Absent if the request had none. */
  readonly payload?: TypedMap;
}

/** A device's answer to an UPDATE. */
export interface OcfAnswer {
  readonly status: Status;
  /** Present if the device refused. */
  readonly refusal?: BridgeError;
  /** Absent if it sent none, or one that cannot be read. */
  readonly payload?: TypedValue;
}
