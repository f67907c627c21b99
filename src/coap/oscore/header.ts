/** The compressed COSE header that is the value of the OSCORE option (RFC 8613, 6.1). */
export interface OscoreHeader {
  readonly partialIv?: Buffer;
  readonly kidContext?: Buffer;
  readonly kid?: Buffer;
}

export const PARTIAL_IV_BYTES = 5;
const FLAG = { partialIvLength: 0x07, kid: 0x08, kidContext: 0x10, reserved: 0xe0 };
const LONGEST_VALUE = 255;

export function encodeOscoreHeader({ partialIv, kidContext, kid }: OscoreHeader): Buffer {
  const flags = (partialIv?.length ?? 0) | (kid ? FLAG.kid : 0) | (kidContext ? FLAG.kidContext : 0);
  const fields = [partialIv, kidContext && Buffer.of(kidContext.length), kidContext, kid];
  return Buffer.concat(flags === 0 ? [] : [Buffer.of(flags), ...fields.filter((field) => field !== undefined)]);
}

/** `undefined` if it is malformed. */
export function decodeOscoreHeader(value: Buffer): OscoreHeader | undefined {
  const [flags] = value;
  if (flags === undefined) return {};
  const length = flags & FLAG.partialIvLength;
  if (flags === 0 || flags & FLAG.reserved || length > PARTIAL_IV_BYTES || value.length > LONGEST_VALUE)
    return undefined;
  let at = 1;
  const read = (bytes: number): Buffer => value.subarray(at, (at += bytes));
  const partialIv = length > 0 ? read(length) : undefined;
  const kidContext = flags & FLAG.kidContext ? read(read(1)[0] ?? 0) : undefined;
  const kid = flags & FLAG.kid ? read(Math.max(value.length - at, 0)) : undefined;
  return at === value.length ? { partialIv, kidContext, kid } : undefined;
}

/** A sequence number without leading zeros, but in one byte at least (5). */
export function partialIvOf(sequence: number): Buffer {
  const bytes = Buffer.alloc(PARTIAL_IV_BYTES);
  bytes.writeUIntBE(sequence, 0, PARTIAL_IV_BYTES);
  return bytes.subarray(sequence === 0 ? -1 : bytes.findIndex((byte) => byte !== 0));
}

export function sequenceOf(partialIv: Buffer): number {
  return partialIv.readUIntBE(0, partialIv.length);
}
