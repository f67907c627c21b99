import type { X509Certificate } from 'node:crypto';
import { BridgeError, quote } from '../../base/error.js';
import type { DtlsClientSettings } from '../../coap/index.js';
import type { Origin } from './device-url.js';

/** OCF knows a client by a UUID. */
export interface DeviceKey {
  readonly identity: string;
  readonly key: Uint8Array;
}

/** What the bridge proves itself with to a secured device: a key, or a certificate. */
export interface DeviceCredentials {
  readonly psk?: DeviceKey;
  readonly pems?: Pick<DtlsClientSettings, 'ca' | 'cert' | 'key'>;
  /** The device's UUID, which its own certificate must name. */
  readonly id?: string;
}

export function dtlsFor(
  name: string,
  origin: Origin,
  { psk, pems, id }: DeviceCredentials = {},
): DtlsClientSettings | undefined {
  const refusal = (fault: string): BridgeError =>
    new BridgeError('malformed', `the OCF device ${quote(name)} ${fault}`);
  if (psk && pems) throw refusal('takes "psk" or "tls", not both');
  if (!pems && id !== undefined) throw refusal('takes "id" only with "tls"');
  if (psk && bytesOfUuid(psk.identity).includes(0))
    throw refusal('needs an identity with no zero byte, as OpenSSL cannot send one');
  if (psk) return dtlsWithKey(psk);
  if (!pems && origin.isSecure) throw refusal('needs "psk" or "tls" for a coaps:// URL, or else coap://HOST');
  if (!pems) return undefined;
  if (!pems.ca || !pems.cert || !pems.key) throw refusal('needs "ca", "cert" and "key" in "tls"');
  // Otherwise any device with a certificate from the same authority could pass for it.
  if (id === undefined) throw refusal('needs "id", the UUID that its certificate must name');
  return { ...pems, checkServer: (certificate) => identityFault(certificate, id) };
}

export function dtlsWithKey({ identity, key }: DeviceKey): DtlsClientSettings {
  return { psk: { identity: bytesOfUuid(identity), key } };
}

export function bytesOfUuid(uuid: string): Buffer {
  return Buffer.from(uuid.replaceAll('-', ''), 'hex');
}

/** An identity certificate has the common name `uuid:` and the device's UUID. */
function identityFault({ subject }: X509Certificate, id: string): string | undefined {
  const named = /^CN=uuid:([\da-f-]{36})/im.exec(subject)?.[1];
  if (named?.toLowerCase() === id.toLowerCase()) return undefined;
  return `its certificate is for ${quote(subject)}, and not for the device ${id}`;
}
