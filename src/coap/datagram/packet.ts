import { generate, parse } from 'coap-packet';
import { type CoapMessage, NO_BYTES } from '../message.js';

const TYPES = ['CON', 'NON', 'ACK', 'RST'] as const;

export interface Header {
  readonly type: (typeof TYPES)[number];
  readonly id: number;
}

export interface Packet extends Header {
  /** In hexadecimal, to serve as a key. */
  readonly token: string;
  readonly message: CoapMessage;
}

export const EMPTY: CoapMessage = { code: '0.00', options: [], payload: NO_BYTES };

const HEADER_BYTES = 4;
const LONGEST_TOKEN = 8;
const LARGEST_DATAGRAM = 65_507;
const LAST_NAMED_OPTION = 2053;

/** `coap-packet` gives some options by name and does not export its table, so one round trip recovers it. */
const NUMBERS = new Map<string | number, number>(
  parse(
    generate(
      { options: Array.from({ length: LAST_NAMED_OPTION + 1 }, (_, name) => ({ name, value: NO_BYTES })) },
      LARGEST_DATAGRAM,
    ),
  ).options.map(({ name }, number) => [name, number]),
);

/**
 * `coap-packet` accepts a token or option that runs past the end. With a payload marker and a byte appended, such a
 * field swallows the marker, and a marker with no payload shows too.
 */
const GUARD = Buffer.of(0xff, 0);

export function optionNumberOf(name: string | number): number {
  return NUMBERS.get(name) ?? Number(name);
}

/** `undefined` for what is not CoAP version 1, which is ignored in silence (RFC 7252, 3). */
export function decodeHeader(datagram: Buffer): Header | undefined {
  if (datagram.length < HEADER_BYTES) return undefined;
  // Two bits of version, then two of type.
  const type = TYPES[(datagram.readUInt8(0) >> 4) - 0b0100];
  return type && { type, id: datagram.readUInt16BE(2) };
}

/** `undefined` for a message format error. */
export function decode(datagram: Buffer, { type, id }: Header): Packet | undefined {
  const tokenLength = datagram.readUInt8(0) & 15;
  if (tokenLength > LONGEST_TOKEN) return undefined;
  if (datagram[1] === 0) {
    return tokenLength === 0 && datagram.length === HEADER_BYTES ? { type, id, token: '', message: EMPTY } : undefined;
  }
  // Not from the shared pool, where a request that is kept would hold on to a whole slab.
  const guarded = Buffer.allocUnsafeSlow(datagram.length + GUARD.length);
  guarded.set(datagram);
  guarded.set(GUARD, datagram.length);
  let parsed;
  try {
    parsed = parse(guarded);
  } catch {
    return undefined;
  }
  const { length } = parsed.payload;
  if (length === 0 || length === GUARD.length) return undefined;
  const options = parsed.options.map(({ name, value }) => ({ number: optionNumberOf(name), value }));
  const payload = length < GUARD.length ? NO_BYTES : parsed.payload.subarray(0, -GUARD.length);
  return { type, id, token: parsed.token.toString('hex'), message: { code: parsed.code, options, payload } };
}

export function encode({ type, id, token, message: { code, options, payload } }: Packet): Buffer {
  return generate(
    {
      confirmable: type === 'CON',
      ack: type === 'ACK',
      reset: type === 'RST',
      messageId: id,
      token: Buffer.from(token, 'hex'),
      code,
      options: options.map(({ number, value }) => ({ name: number, value })),
      payload,
    },
    LARGEST_DATAGRAM,
  );
}

/** A message's code, options and payload alone, which is the plaintext of OSCORE (RFC 8613, 5.3). */
export function encodeBare(message: CoapMessage): Buffer {
  const datagram = encode({ type: 'CON', id: 0, token: '', message });
  return Buffer.concat([datagram.subarray(1, 2), datagram.subarray(HEADER_BYTES)]);
}

export function decodeBare(bytes: Buffer): CoapMessage | undefined {
  const header = { type: 'CON', id: 0 } as const;
  const datagram = Buffer.concat([encodeEmpty('ACK', header.id), bytes.subarray(1)]);
  bytes.copy(datagram, 1, 0, 1);
  return decode(datagram, header)?.message;
}

export function encodeEmpty(type: 'ACK' | 'RST', id: number): Buffer {
  return encode({ type, id, token: '', message: EMPTY });
}
