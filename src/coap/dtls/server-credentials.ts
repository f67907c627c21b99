import type { X509Certificate } from 'node:crypto';
import { certificatesIn, isAnyWithdrawn, leadsTo } from '../../base/certificates.js';
import { BridgeError, quote } from '../../base/error.js';
import { CALLBACK } from './callbacks.js';
import { Connection } from './connection.js';
import { checkKey, createContext, verifyPeers } from './context.js';
import { openssl, type Pointer } from './openssl.js';
import type { DtlsServerSettings } from './settings.js';

export type NamedKey = NonNullable<DtlsServerSettings['psks']>[number];

/** What a client proved in its handshake, and the credentials that it was judged by. */
export interface Proof {
  readonly judge: ServerCredentials;
  readonly psk?: NamedKey;
  readonly chain: () => readonly X509Certificate[];
}

/** The contexts of credentials that nothing uses any more. Each connection holds a reference of its own. */
const UNUSED = new FinalizationRegistry<Pointer>((context) => openssl.SSL_CTX_free(context));

/** A server's own certificate, and the keys and authorities by which it knows its clients. */
export class ServerCredentials {
  readonly #context: Pointer;
  /** By identity, as Latin-1 text. */
  readonly #keys = new Map<string, NamedKey>();
  readonly #authorities: X509Certificate[];

  constructor(settings: DtlsServerSettings) {
    for (const psk of settings.psks ?? []) {
      checkKey(psk, `the pre-shared key of ${quote(psk.name)}`);
      const twin = this.keyOf(psk.identity);
      if (twin) {
        const names = `${quote(twin.name)} and ${quote(psk.name)}`;
        throw new BridgeError('invalid', `the pre-shared keys of ${names} have the same identity`);
      }
      this.#keys.set(Buffer.from(psk.identity).toString('latin1'), psk);
    }
    // A server whose last key has been revoked still needs some suites, in which it knows nobody.
    const certificate = settings.cert !== undefined;
    this.#context = createContext(settings, { psk: this.#keys.size > 0 || !certificate, certificate });
    UNUSED.register(this, this.#context);
    this.#authorities = certificatesIn(settings.ca);
    if (settings.ca !== undefined) verifyPeers(this.#context);
    openssl.SSL_CTX_set_psk_server_callback(this.#context, CALLBACK.serverKey);
    openssl.SSL_CTX_set_cookie_generate_cb(this.#context, CALLBACK.issueCookie);
    openssl.SSL_CTX_set_cookie_verify_cb(this.#context, CALLBACK.checkCookie);
  }

  newConnection(): Connection {
    return new Connection(this.#context, 'server');
  }

  keyOf(identity: Uint8Array): NamedKey | undefined {
    return this.#keys.get(Buffer.from(identity).toString('latin1'));
  }

  /** Whether a proof that earlier credentials accepted would still be accepted. */
  upholds({ judge, psk, chain }: Proof): boolean {
    if (psk) {
      const current = this.keyOf(psk.identity);
      return current?.name === psk.name && Buffer.compare(current.key, psk.key) === 0;
    }
    if (!isAnyWithdrawn(judge.#authorities, this.#authorities)) return true;
    const shown = chain();
    return shown.length === 0 || leadsTo(shown, this.#authorities);
  }
}
