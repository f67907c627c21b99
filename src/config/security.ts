import { X509Certificate } from 'node:crypto';
import { BridgeError, messageOf, quote } from '../base/error.js';
import type { DtlsClientSettings, OscoreContext, PreSharedKey } from '../coap/index.js';
import { decodeText } from '../formats/text.js';
import { ANONYMOUS, Principals, type Principal } from '../access/principals.js';
import { Rules } from '../access/rules.js';
import type { Config, CseSettings, DtlsCredentials, OscoreSettings, PskSettings, TlsFiles } from './config.js';
import { readInput } from './files.js';
import { isReachedOverMqtt } from './mqtt.js';
import { readSecret } from './secret.js';

const TOKEN = {
  pattern: /^[\w.~+/-]{16,}=*$/,
  description: 'a bearer token of at least 16 letters, digits and -._~+/',
};
const MASTER_SECRET = { pattern: /^([0-9a-f]{2}){16,}$/i, description: 'at least 16 bytes in hex' };
const PSK = { pattern: /^([0-9a-f]{2}){16,64}$/i, description: '16 to 64 bytes in hex' };
const AUTHORIZATION = {
  pattern: /^[\x20-\x7e]+$/,
  description: 'the value of an Authorization header, such as "Bearer ..."',
};

export interface Security {
  readonly principals?: Principals;
  readonly rules?: ReadonlyMap<string, Rules>;
  readonly oscoreContexts: readonly OscoreContext[];
  /** Each has its principal's name. */
  readonly psks: readonly (PreSharedKey & { readonly name: string })[];
}

export interface Pems {
  readonly ca?: Buffer;
  readonly cert?: Buffer;
  readonly key?: Buffer;
}

/** The principals, with their secrets read. */
export async function readSecurity(config: Config): Promise<Security> {
  const { principals: settings, tls } = config;
  if (!settings) return { oscoreContexts: [], psks: [] };
  const principals: Principal[] = [];
  const oscoreContexts: OscoreContext[] = [];
  const psks: Security['psks'][number][] = [];
  for (const [name, { originator, token, certificate, oscore, psk }] of Object.entries(settings)) {
    const key = `principals.${name}`;
    const hasCredentials = (token ?? certificate ?? oscore ?? psk) !== undefined;
    if (name === ANONYMOUS ? hasCredentials : !hasCredentials && !isReachedOverMqtt(name, config)) {
      const fault = hasCredentials
        ? 'is for callers with no credentials'
        : 'needs a "token", a "certificate", a "psk" or "oscore"';
      throw new BridgeError('malformed', `${quote(key)} ${fault}`);
    }
    if (certificate !== undefined && tls?.ca === undefined)
      throw new BridgeError('malformed', `${quote(`${key}.certificate`)} needs "tls.ca", to check it by`);
    principals.push({
      name,
      originator,
      certificate,
      token: token && (await readSecret(token, `${key}.token`, TOKEN)),
    });
    if (oscore) oscoreContexts.push(await readOscoreContext(name, oscore));
    if (psk) psks.push({ name, ...(await readPsk(psk, `${key}.psk`)) });
  }
  const rules = new Map(Object.entries(settings).map(([name, each]) => [name, new Rules(each.rules)]));
  return { principals: new Principals(principals), rules, oscoreContexts, psks };
}

async function readOscoreContext(name: string, settings: OscoreSettings): Promise<OscoreContext> {
  const hex = (text: string): Buffer => Buffer.from(text, 'hex');
  const { masterSalt, idContext, senderId, recipientId } = settings;
  return {
    name,
    masterSecret: hex(await readSecret(settings.masterSecret, `principals.${name}.oscore.masterSecret`, MASTER_SECRET)),
    masterSalt: hex(masterSalt ?? ''),
    idContext: idContext === undefined ? undefined : hex(idContext),
    senderId: hex(senderId),
    recipientId: hex(recipientId),
  };
}

async function readPsk({ identity, key }: PskSettings, setting: string, form = PSK): Promise<PreSharedKey> {
  return { identity: Buffer.from(identity), key: Buffer.from(await readSecret(key, `${setting}.key`, form), 'hex') };
}

/** A client takes a key of any length, because its server has chosen it. */
export async function readDtlsCredentials(
  { psk, ...files }: DtlsCredentials,
  setting: string,
): Promise<DtlsClientSettings> {
  const anyKey = { pattern: /^([0-9a-f]{2})+$/i, description: 'bytes in hex' };
  return { ...(await readPems(files, setting)), psk: psk && (await readPsk(psk, `${setting}.psk`, anyKey)) };
}

export async function readServerTls({ tls }: Config): Promise<Pems | undefined> {
  return tls && readPems(tls, 'tls');
}

/** `keys` are the settings that the two come from, for messages. */
export async function readCseCredentials(
  { url, tls, authorization }: CseSettings,
  keys: Readonly<Record<'url' | 'tls' | 'authorization', string>>,
): Promise<{ pems?: Pems; authorization?: string }> {
  if (tls && !url.startsWith('https:'))
    throw new BridgeError('malformed', `${quote(keys.tls)} needs an https:// URL in ${quote(keys.url)}`);
  return {
    pems: tls && (await readPems(tls, keys.tls)),
    authorization: authorization && (await readSecret(authorization, keys.authorization, AUTHORIZATION)),
  };
}

export async function readPems(files: TlsFiles, setting: string): Promise<Pems> {
  const read = async (file: string | undefined, use = pemOf): Promise<Buffer | undefined> =>
    file === undefined ? undefined : readInput(file, use);
  const pems = { ca: await read(files.ca, authoritiesOf), cert: await read(files.cert), key: await read(files.key) };
  const { createSecureContext } = await import('node:tls');
  try {
    createSecureContext(pems);
  } catch (cause) {
    throw new BridgeError('malformed', `${quote(setting)} cannot be used: ${messageOf(cause)}`);
  }
  return pems;
}

/** OpenSSL reads no indented line, and none that ends in CR alone. */
function pemOf(bytes: Buffer): Buffer {
  const text = decodeText(bytes)
    .replace(/\s*[\r\n]\s*/g, '\n')
    .trimStart();
  if (text.includes('-----BEGIN ')) return Buffer.from(text);
  throw new BridgeError('malformed', 'it is not in PEM format');
}

/** OpenSSL ends a list of authorities at the first that it cannot read, and says nothing. */
function authoritiesOf(bytes: Buffer): Buffer {
  const pem = pemOf(bytes);
  const certificates = pem.toString().match(/-----BEGIN [\w ]*CERTIFICATE-----[^-]*(-----END [\w ]*-----)?/g) ?? [];
  if (certificates.length === 0) throw new BridgeError('malformed', 'it holds no certificate');
  for (const [index, certificate] of certificates.entries()) {
    try {
      new X509Certificate(certificate);
    } catch (cause) {
      throw new BridgeError('malformed', `certificate ${index + 1} cannot be read: ${messageOf(cause)}`);
    }
  }
  return pem;
}
