import { bytesAt, callback, memoryAt, type Pointer } from './openssl.js';
import type { PreSharedKey } from './settings.js';

/** What OpenSSL asks of one connection during its handshake. */
export interface HandshakeHooks {
  /** How long the first flight waits for an answer. */
  readonly retransmitMs: number;
  /** A client's key. */
  ownKey?(): PreSharedKey | undefined;
  /** A server's key for an identity. */
  keyOf?(identity: Buffer): Uint8Array | undefined;
  issueCookie?(): Buffer;
  isValidCookie?(cookie: Buffer): boolean;
}

/** By `SSL`. The callbacks are registered once, and find their connection here. */
export const hooksOf = new Map<Pointer, HandshakeHooks>();

/** RFC 6347, 4.2.4.1. */
const LONGEST_WAIT_MICROSECONDS = 60e6;
const POINTER = 'void *';

function give(bytes: Uint8Array | undefined, target: Pointer, room: number): number {
  if (!bytes || bytes.length > room) return 0;
  memoryAt(target, bytes.length).set(bytes);
  return bytes.length;
}

export const CALLBACK = {
  timer: callback('uint', [POINTER, 'uint'], (ssl: Pointer, lastMicroseconds: number) =>
    Math.min(lastMicroseconds * 2 || (hooksOf.get(ssl)?.retransmitMs ?? Infinity) * 1000, LONGEST_WAIT_MICROSECONDS),
  ),

  clientKey: callback(
    'uint',
    [POINTER, POINTER, POINTER, 'uint', POINTER, 'uint'],
    (ssl: Pointer, _hint: unknown, identity: Pointer, identityRoom: number, key: Pointer, keyRoom: number) => {
      const psk = hooksOf.get(ssl)?.ownKey?.();
      return psk && give(Buffer.of(...psk.identity, 0), identity, identityRoom) ? give(psk.key, key, keyRoom) : 0;
    },
  ),

  serverKey: callback(
    'uint',
    [POINTER, POINTER, POINTER, 'uint'],
    (ssl: Pointer, identity: Pointer | null, key: Pointer, room: number) =>
      identity ? give(hooksOf.get(ssl)?.keyOf?.(bytesAt(identity)), key, room) : 0,
  ),

  issueCookie: callback('int', [POINTER, POINTER, POINTER], (ssl: Pointer, cookie: Pointer, length: Pointer) => {
    const room = 255;
    const given = give(hooksOf.get(ssl)?.issueCookie?.(), cookie, room);
    give(new Uint8Array(Uint32Array.of(given).buffer), length, Uint32Array.BYTES_PER_ELEMENT);
    return Number(given > 0);
  }),

  checkCookie: callback('int', [POINTER, POINTER, 'uint'], (ssl: Pointer, cookie: Pointer, length: number) =>
    Number(hooksOf.get(ssl)?.isValidCookie?.(Buffer.from(memoryAt(cookie, length))) ?? false),
  ),
};
