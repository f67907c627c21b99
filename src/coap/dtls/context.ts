import { BridgeError } from '../../base/error.js';
import { cString, CTRL, openssl, type Pointer, takeError, withMemoryBio } from './openssl.js';
import type { DtlsSettings, PreSharedKey } from './settings.js';

/** Each list has the suite that RFC 7252, 9.1.3 makes mandatory, which is CCM8, and those of OCF. */
const PSK_SUITES = [
  'ECDHE-PSK-CHACHA20-POLY1305',
  'ECDHE-PSK-AES128-CBC-SHA256',
  'PSK-AES128-GCM-SHA256',
  'PSK-AES128-CCM',
  'PSK-AES128-CCM8',
];
const CERTIFICATE_SUITES = [
  'ECDHE-ECDSA-AES128-GCM-SHA256',
  'ECDHE-ECDSA-AES128-CCM',
  'ECDHE-ECDSA-AES128-CCM8',
  'ECDHE-RSA-AES128-GCM-SHA256',
];
const GROUPS = 'P-256:X25519:P-384:P-521';
const SIGNATURES = ['ECDSA', 'RSA-PSS', 'RSA']
  .flatMap((scheme) => ['SHA256', 'SHA384', 'SHA512'].map((digest) => `${scheme}+${digest}`))
  .join(':');
/** 112 bits: RSA keys of 2,048 bits or more, and no SHA-1. */
const CERTIFICATE_LEVEL = 2;
const DTLS_1_2 = 0xfefd;
const VERIFY_PEER = 1;
const LONGEST_IDENTITY = 128;
const LONGEST_KEY = 256;

/** The `SSL_OP_` flags of `ssl.h`. */
const OPTIONS = {
  /** Small servers lack the extension for safe renegotiation, which is refused here anyway. */
  legacyServerConnect: 1 << 2,
  noQueryMtu: 1 << 12,
  noTicket: 1 << 14,
  /** With encrypt-then-MAC, OpenSSL ends a CBC session at the first damaged record. */
  noEncryptThenMac: 1 << 19,
  cipherServerPreference: 1 << 22,
  noRenegotiation: 1 << 30,
};

/** The kinds of suite that one side's credentials allow. */
export interface Kinds {
  readonly psk: boolean;
  readonly certificate: boolean;
}

/** An `SSL_CTX` for DTLS 1.2, which the caller frees. */
export function createContext({ ca, cert, key, ciphers }: DtlsSettings, kinds: Kinds): Pointer {
  const context = openssl.SSL_CTX_new(openssl.DTLS_method());
  try {
    const suites = ciphers ?? [...(kinds.psk ? PSK_SUITES : []), ...(kinds.certificate ? CERTIFICATE_SUITES : [])];
    setProtocol(context, suites.join(':'));
    if (ca !== undefined) trust(context, ca);
    if ((cert ?? key) !== undefined) identify(context, cert ?? '', key ?? '');
    return context;
  } catch (error) {
    openssl.SSL_CTX_free(context);
    throw error;
  } finally {
    openssl.ERR_clear_error();
  }
}

/** Makes a client verify its server, and a server ask for a certificate and verify any that it gets. */
export function verifyPeers(context: Pointer): void {
  openssl.SSL_CTX_set_verify(context, VERIFY_PEER, null);
}

export function checkKey({ identity, key }: PreSharedKey, whose: string): void {
  if (identity.length === 0 || identity.length > LONGEST_IDENTITY || identity.includes(0)) {
    throw new BridgeError('invalid', `${whose} needs an identity of 1 to ${LONGEST_IDENTITY} bytes, none of them zero`);
  }
  if (key.length === 0 || key.length > LONGEST_KEY) {
    throw new BridgeError('invalid', `${whose} must have 1 to ${LONGEST_KEY} bytes`);
  }
}

function setProtocol(context: Pointer, suites: string): void {
  openssl.SSL_CTX_ctrl(context, CTRL.setMinVersion, DTLS_1_2, null);
  openssl.SSL_CTX_ctrl(context, CTRL.setMaxVersion, DTLS_1_2, null);
  openssl.SSL_CTX_ctrl(context, CTRL.setSessionCacheMode, 0, null);
  for (const option of Object.values(OPTIONS)) openssl.SSL_CTX_set_options(context, option);
  // OpenSSL 3.2 and later allow CCM8 only at level 0, so the next three calls restore what a higher level ensures.
  openssl.SSL_CTX_set_security_level(context, 0);
  openssl.X509_VERIFY_PARAM_set_auth_level(openssl.SSL_CTX_get0_param(context), CERTIFICATE_LEVEL);
  check(openssl.SSL_CTX_ctrl(context, CTRL.setGroups, 0, cString(GROUPS)), 'its curves');
  check(openssl.SSL_CTX_ctrl(context, CTRL.setSignatureAlgorithms, 0, cString(SIGNATURES)), 'its signatures');
  check(openssl.SSL_CTX_set_cipher_list(context, suites), `the cipher suites "${suites}"`);
}

function trust(context: Pointer, authorities: Buffer | string): void {
  const store = openssl.SSL_CTX_get_cert_store(context);
  forEachCertificate(authorities, 'the authorities', (each) => openssl.X509_STORE_add_cert(store, each));
}

function identify(context: Pointer, chain: Buffer | string, key: Buffer | string): void {
  forEachCertificate(chain, 'the certificate', (each, index) =>
    index === 0
      ? openssl.SSL_CTX_use_certificate(context, each)
      : openssl.SSL_CTX_ctrl(context, CTRL.addChainCertificate, 1, each),
  );
  // The empty passphrase keeps OpenSSL from asking for one on the terminal.
  const privateKey = reading(key, (bio) => openssl.PEM_read_bio_PrivateKey(bio, null, null, ''));
  const result = privateKey && openssl.SSL_CTX_use_PrivateKey(context, privateKey);
  openssl.EVP_PKEY_free(privateKey);
  check(result && openssl.SSL_CTX_check_private_key(context), 'the private key');
}

function forEachCertificate(pem: Buffer | string, what: string, use: (each: Pointer, index: number) => number): void {
  reading(pem, (bio) => {
    let count = 0;
    for (let each; (each = openssl.PEM_read_bio_X509_AUX(bio, null, null, '')); count++) {
      const result = use(each, count);
      openssl.X509_free(each);
      check(result, what);
    }
    check(count, what);
    // The end of the list is queued as an error.
    openssl.ERR_clear_error();
  });
}

function reading<T>(pem: Buffer | string, read: (bio: Pointer) => T): T {
  const bytes = Buffer.from(pem);
  return withMemoryBio((bio) => {
    openssl.BIO_write(bio, bytes, bytes.length);
    return read(bio);
  });
}

function check(result: number | bigint | null, what: string): void {
  if (!result) throw new BridgeError('invalid', `DTLS cannot use ${what}: ${takeError()}`);
}
