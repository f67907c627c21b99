import { createHmac, pbkdf2Sync } from 'node:crypto';
import type { DtlsSession } from '../../coap/index.js';
import { bytesOfUuid } from '../../trees/ocf/credentials.js';

// The two key derivations that OCF's ownership transfer prescribes.

const KEY_BYTES = 16;
const PIN_ROUNDS = 1000;

/** The pre-shared key for the handshake of a transfer by PIN. */
export function keyOfPin(pin: string, deviceId: string): Buffer {
  return pbkdf2Sync(pin, bytesOfUuid(deviceId), PIN_ROUNDS, KEY_BYTES, 'sha256');
}

/** The owner's key, which the device derives too. The length of the session's key block depends on its cipher suite. */
export function ownerKeyOf(
  { masterSecret, serverRandom, clientRandom }: Pick<DtlsSession, 'masterSecret' | 'serverRandom' | 'clientRandom'>,
  { label, keyBlockBytes }: { readonly label: string; readonly keyBlockBytes: number },
  ownerId: string,
  deviceId: string,
): Buffer {
  const keyBlock = expand(masterSecret, [Buffer.from('key expansion'), serverRandom, clientRandom], keyBlockBytes);
  return expand(keyBlock, [Buffer.from(label), bytesOfUuid(ownerId), bytesOfUuid(deviceId)], KEY_BYTES);
}

/** P_SHA256 of RFC 5246, section 5. */
function expand(secret: Buffer, seed: readonly Buffer[], length: number): Buffer {
  const hmac = (...parts: readonly Buffer[]): Buffer =>
    createHmac('sha256', secret).update(Buffer.concat(parts)).digest();
  let output = Buffer.of();
  for (let a = hmac(...seed); output.length < length; a = hmac(a)) output = Buffer.concat([output, hmac(a, ...seed)]);
  return output.subarray(0, length);
}
