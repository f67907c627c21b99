/** The framing of DTLS records (RFC 6347, 4.1), which OpenSSL's memory BIOs leave to their user. */

const HEADER_BYTES = 13;
const LENGTH_AT = 11;
const EPOCH_AT = 3;
const HANDSHAKE = 22;
const CLIENT_HELLO = 1;
const FRAGMENT_OFFSET_AT = HEADER_BYTES + 6;
/** After the handshake message's header and the client's version. */
const RANDOM_AT = HEADER_BYTES + 12 + 2;
const RANDOM_BYTES = 32;

/** Fits in IPv6's smallest packet. */
export const MTU = 1200;

/** The whole records at the start of `bytes`. */
export function splitRecords(bytes: Buffer): Buffer[] {
  const records = [];
  for (let start = 0; start + HEADER_BYTES <= bytes.length;) {
    const end = start + HEADER_BYTES + bytes.readUInt16BE(start + LENGTH_AT);
    if (end > bytes.length) break;
    records.push(bytes.subarray(start, end));
    start = end;
  }
  return records;
}

/** Packs a flight of records into as few datagrams as the MTU allows, since the loss of any one repeats them all. */
export function datagramsOf(flight: Buffer): Buffer[] {
  if (flight.length <= MTU) return flight.length > 0 ? [flight] : [];
  const datagrams: Buffer[] = [];
  for (const record of splitRecords(flight)) {
    const last = datagrams.at(-1);
    if (last && last.length + record.length <= MTU) datagrams.splice(-1, 1, Buffer.concat([last, record]));
    else datagrams.push(record);
  }
  return datagrams;
}

export function payloadLength(record: Buffer): number {
  return record.length - HEADER_BYTES;
}

export function isEncrypted(record: Buffer): boolean {
  return record.readUInt16BE(EPOCH_AT) > 0;
}

/** The random of the ClientHello that a datagram begins with, which tells a new handshake from a repeated one. */
export function clientHelloRandom(datagram: Buffer): string | undefined {
  if (datagram[0] !== HANDSHAKE || datagram.length < RANDOM_AT + RANDOM_BYTES || isEncrypted(datagram))
    return undefined;
  if (datagram[HEADER_BYTES] !== CLIENT_HELLO || datagram.readUIntBE(FRAGMENT_OFFSET_AT, 3) !== 0) return undefined;
  return datagram.toString('hex', RANDOM_AT, RANDOM_AT + RANDOM_BYTES);
}
