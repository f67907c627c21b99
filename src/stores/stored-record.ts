import { isBytes, someLeaf, type Value } from '../base/value.js';
import { decodeCbor, encodeCbor } from '../formats/cbor.js';
import type { ResolvedRecord } from '../senml/record.js';

// A stored Record is a JSON object, which is the fastest to read, or a CBOR map with text keys where JSON would lose
// something. The first byte tells which.

const JSON_OBJECT = '{'.charCodeAt(0);
/** What was stored was within the limits of its day. */
export const UNLIMITED = { limits: { nesting: Infinity } };

export function encodeStored(record: ResolvedRecord): Buffer {
  return someLeaf(record, needsCbor) ? encodeCbor(record) : Buffer.from(JSON.stringify(record));
}

export function decodeStored(bytes: Buffer): ResolvedRecord {
  return (bytes[0] === JSON_OBJECT ? JSON.parse(bytes.toString()) : decodeCbor(bytes, UNLIMITED)) as ResolvedRecord;
}

function needsCbor(leaf: Value | undefined): boolean {
  return typeof leaf === 'bigint' || isBytes(leaf);
}
