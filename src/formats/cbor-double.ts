import { addExtension, type Encoder } from 'cbor-x';
import { isMap, type Value } from '../base/value.js';

/** A number that is a float in CBOR even when it is whole. OCF devices tell 22.0 from 22, as JavaScript does not. */
export class Double {
  constructor(readonly value: number) {}
}

/** A `Value` in which a number may be a `Double`. */
export type TypedValue = Value | Double | TypedValue[] | TypedMap;

export interface TypedMap {
  [key: string]: TypedValue | undefined;
}

/** `isMap` would take a `Double` for a map. */
export function isTypedMap(value: TypedValue | undefined): value is TypedMap {
  return isMap(value) && !(value instanceof Double);
}

// cbor-x chooses between integers and floats for a whole encoder. An extension with no tag chooses for one number.
addExtension({
  Class: Double,
  encode(this: Encoder & { alwaysUseFloat?: boolean }, { value }: Double, encode: (value: number) => void) {
    this.alwaysUseFloat = true;
    encode(value);
    this.alwaysUseFloat = false;
  },
} as unknown as Parameters<typeof addExtension>[0]);
