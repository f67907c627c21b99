import type { X509Certificate } from 'node:crypto';

export interface PreSharedKey {
  /** 1 to 128 bytes, none of them zero: OpenSSL takes it as a C string. */
  readonly identity: Uint8Array;
  readonly key: Uint8Array;
}

/** Certificates and keys are in PEM format. */
export interface DtlsSettings {
  /** The authorities that the peer's certificate must lead to. */
  readonly ca?: Buffer | string;
  /** This side's certificate, followed by its chain. */
  readonly cert?: Buffer | string;
  readonly key?: Buffer | string;
  /** OpenSSL's names of the cipher suites, the preferred first. By default, all that the credentials allow. */
  readonly ciphers?: readonly string[];
}

/** A client needs `psk` or `ca`, to know its server by. */
export interface DtlsClientSettings extends DtlsSettings {
  readonly psk?: PreSharedKey;
  /** Why a trusted certificate is not that of the server, if it is not. By default it must name `host`. */
  readonly checkServer?: (certificate: X509Certificate, host: string) => string | undefined;
}

/** A server needs `psks`, or `cert` and `key`. With `ca` it asks for a client's certificate, but does not insist. */
export interface DtlsServerSettings extends DtlsSettings {
  readonly psks?: readonly (PreSharedKey & { readonly name: string })[];
  /** A quarter as many handshakes may be under way. */
  readonly maxSessions: number;
}

/** What a finished handshake agreed on. OCF derives an owner's key from the three secrets. */
export interface DtlsSession {
  /** OpenSSL's name of the cipher suite. */
  readonly cipher: string;
  readonly masterSecret: Buffer;
  readonly clientRandom: Buffer;
  readonly serverRandom: Buffer;
  readonly peerCertificate?: X509Certificate;
  /** Aborted, with the cause, when the session ends. */
  readonly closed: AbortSignal;
}
