import { randomBytes } from 'node:crypto';
import { generate } from 'selfsigned';
import { tempFile } from './cleanup.js';

/** A principal with a new token. `headers` show it. */
export function withToken(rules, more = {}) {
  const token = randomBytes(16).toString('hex');
  return {
    token,
    headers: { Authorization: `Bearer ${token}` },
    settings: { token: { file: tempFile(`${token}\r\n`) }, rules, ...more },
  };
}

/** A principal with a pre-shared key. The result also serves as a client's `dtls` settings. */
export function withPsk(identity, rules, key = randomBytes(16)) {
  return {
    psk: { identity: Buffer.from(identity), key },
    settings: { psk: { identity, key: { file: tempFile(`${key.toString('hex')}\r\n`) } }, rules },
  };
}

const KEYS = { keyType: 'ec', algorithm: 'sha256' };
const pemsOf = ({ cert, private: key }) => ({ cert, key });

/** A certificate authority. `issue` makes a certificate for a name, which is also good for a server on loopback. */
export async function newAuthority(name = 'authority', keys = {}) {
  const extensions = [{ name: 'basicConstraints', cA: true }];
  const ca = pemsOf(await generate([{ name: 'commonName', value: name }], { ...KEYS, ...keys, extensions }));
  const forLoopback = [{ name: 'subjectAltName', altNames: [{ type: 7, ip: '127.0.0.1' }] }];
  return {
    cert: ca.cert,
    issue: async (value, options = {}) =>
      pemsOf(await generate([{ name: 'commonName', value }], { ...KEYS, ca, extensions: forLoopback, ...options })),
  };
}

/** The settings that name some PEM texts, each in a file. */
export function pemFiles(pems) {
  return Object.fromEntries(Object.entries(pems).map(([key, pem]) => [key, tempFile(pem)]));
}
