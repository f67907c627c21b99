import { X509Certificate } from 'node:crypto';
import type { CoapTiming } from '../settings.js';
import { CALLBACK, type HandshakeHooks, hooksOf } from './callbacks.js';
import {
  cString,
  CTRL,
  drain,
  millisecondsIn,
  openssl,
  type Pointer,
  scratch,
  takeError,
  withMemoryBio,
} from './openssl.js';
import { datagramsOf, isEncrypted, MTU, payloadLength, splitRecords } from './records.js';
import type { DtlsSession } from './settings.js';

export interface ConnectionEvents {
  /** Sends a datagram of records to the peer. */
  transmit(datagram: Buffer): void;
  established(): void;
  received(plaintext: Buffer): void;
  /** Called once, when the connection has been freed. */
  ended(reason: string): void;
}

/** The results of `SSL_get_error`. */
const WANT_READ = 2;
const ZERO_RETURN = 6;
const LONGEST_PLAINTEXT = 2 ** 14;
/** `DTLSv1_listen` wants somewhere to put the client's address, which a memory BIO does not know. */
const UNUSED_ADDRESS = openssl.BIO_ADDR_new();

let sessionCount = 0;

/** The ID of a session's channel. */
export function uniqueId(): string {
  return `dtls ${++sessionCount}`;
}

/** With the default timing this is the one second of RFC 6347, 4.2.4.1. OpenSSL takes under 15 ms as none. */
export function retransmitMsOf({ ackTimeoutMs }: CoapTiming): number {
  return Math.max(Math.round(ackTimeoutMs / 2), 20);
}

/** One `SSL` between two memory BIOs. It holds native memory until it has ended. */
export class Connection {
  #ssl: Pointer | undefined;
  readonly #input = openssl.BIO_new(openssl.BIO_s_mem());
  readonly #output = openssl.BIO_new(openssl.BIO_s_mem());
  #events: ConnectionEvents | undefined;
  #isEstablished = false;
  #shortestRecord = 0;
  #retransmission: NodeJS.Timeout | undefined;

  constructor(context: Pointer, role: 'client' | 'server') {
    const ssl = (this.#ssl = openssl.SSL_new(context));
    openssl.SSL_set_bio(ssl, this.#input, this.#output);
    openssl.SSL_ctrl(ssl, CTRL.setMtu, MTU, null);
    openssl.DTLS_set_timer_cb(ssl, CALLBACK.timer);
    (role === 'client' ? openssl.SSL_set_connect_state : openssl.SSL_set_accept_state)(ssl);
  }

  get isEstablished(): boolean {
    return this.#isEstablished;
  }

  /** Names the server that a client wants (RFC 7252, 9.1.3.3). */
  indicate(hostName: string): void {
    if (this.#ssl) openssl.SSL_ctrl(this.#ssl, CTRL.setHostName, 0, cString(hostName));
  }

  /**
   * Whether a ClientHello has a valid cookie, so that the handshake can `start`. If not, `transmit` gets the request
   * for one, nothing is kept, and the connection can screen the next client's (RFC 6347, 4.2.1).
   */
  screen(hello: Buffer, hooks: HandshakeHooks, transmit: (datagram: Buffer) => void): boolean {
    if (!this.#ssl) return false;
    hooksOf.set(this.#ssl, hooks);
    openssl.BIO_write(this.#input, hello, hello.length);
    const isVerified = openssl.DTLSv1_listen(this.#ssl, UNUSED_ADDRESS) === 1;
    openssl.ERR_clear_error();
    drain(this.#input);
    datagramsOf(drain(this.#output)).forEach(transmit);
    return isVerified;
  }

  start(hooks: HandshakeHooks, events: ConnectionEvents): void {
    if (this.#ssl) hooksOf.set(this.#ssl, hooks);
    this.#events = events;
    this.#advance();
  }

  /** A record that is damaged, forged or replayed is dropped (RFC 6347, 4.1.2.7). */
  receive(datagram: Buffer): void {
    for (const record of splitRecords(datagram)) {
      if (!this.#ssl || !this.#isPlausible(record)) continue;
      openssl.BIO_write(this.#input, record, record.length);
      this.#advance();
    }
  }

  send(plaintext: Buffer): void {
    if (!this.#ssl || !this.#isEstablished || plaintext.length > LONGEST_PLAINTEXT) return;
    if (openssl.SSL_write(this.#ssl, plaintext, plaintext.length) > 0) this.#flush();
    else this.#end(takeError());
  }

  /** Tells the peer, if there is a session to tell it in. */
  close(reason: string): void {
    if (this.#ssl && this.#isEstablished) {
      openssl.SSL_shutdown(this.#ssl);
      openssl.ERR_clear_error();
      this.#flush();
    }
    this.#end(reason);
  }

  /** The certificate that the peer showed, if any, and those by which OpenSSL verified it. */
  peerChain(): X509Certificate[] {
    const chain = this.#ssl && openssl.SSL_get0_verified_chain(this.#ssl);
    if (!chain) return [];
    return Array.from({ length: openssl.OPENSSL_sk_num(chain) }, (_, index) =>
      withMemoryBio((bio) => {
        openssl.i2d_X509_bio(bio, openssl.OPENSSL_sk_value(chain, index));
        return new X509Certificate(drain(bio));
      }),
    );
  }

  describe(): Omit<DtlsSession, 'closed'> | undefined {
    const ssl = this.#ssl;
    if (!ssl || !this.#isEstablished) return undefined;
    const read = (get: typeof openssl.SSL_get_client_random, from: Pointer, length: number): Buffer => {
      const bytes = Buffer.alloc(length);
      get(from, bytes, length);
      return bytes;
    };
    return {
      cipher: cipherOf(ssl),
      masterSecret: read(openssl.SSL_SESSION_get_master_key, openssl.SSL_get_session(ssl), 48),
      clientRandom: read(openssl.SSL_get_client_random, ssl, 32),
      serverRandom: read(openssl.SSL_get_server_random, ssl, 32),
      peerCertificate: this.peerChain()[0],
    };
  }

  /** OpenSSL ends a session over a record whose length is impossible for its suite, and anyone can forge one. */
  #isPlausible(record: Buffer): boolean {
    const length = payloadLength(record);
    if (length > LONGEST_PLAINTEXT) return false;
    return !this.#isEstablished || (isEncrypted(record) && length >= this.#shortestRecord);
  }

  /** Reads until OpenSSL wants more input. Reading also drives the handshake. */
  #advance(): void {
    // Any event may close the connection.
    for (let ssl; (ssl = this.#ssl);) {
      openssl.ERR_clear_error();
      const length = openssl.SSL_read(ssl, scratch, scratch.length);
      const plaintext = length > 0 ? Buffer.from(scratch.subarray(0, length)) : undefined;
      const failure = plaintext ? undefined : failureOf(ssl, length);
      if (!plaintext || !this.#isEstablished) this.#flush();
      if (failure !== undefined) return this.#end(failure);
      if (!this.#isEstablished) this.#followHandshake(ssl);
      if (!plaintext) return;
      if (this.#ssl) this.#events?.received(plaintext);
    }
  }

  #followHandshake(ssl: Pointer): void {
    clearTimeout(this.#retransmission);
    if (openssl.SSL_is_init_finished(ssl)) {
      this.#isEstablished = true;
      this.#shortestRecord = shortestRecordOf(cipherOf(ssl));
      this.#events?.established();
      return;
    }
    const waitMs = timeoutOf(ssl);
    if (waitMs === undefined) return;
    this.#retransmission = setTimeout(() => {
      if (openssl.SSL_ctrl(ssl, CTRL.handleTimeout, 0, null) < 0) return this.#end(takeError());
      this.#flush();
      this.#followHandshake(ssl);
    }, waitMs).unref();
  }

  #flush(): void {
    for (const datagram of datagramsOf(drain(this.#output))) this.#events?.transmit(datagram);
  }

  #end(reason: string): void {
    const ssl = this.#ssl;
    if (!ssl) return;
    this.#ssl = undefined;
    clearTimeout(this.#retransmission);
    hooksOf.delete(ssl);
    // It frees the BIOs too.
    openssl.SSL_free(ssl);
    this.#events?.ended(reason);
  }
}

/** Why a read gave nothing, unless it only waits for input. */
function failureOf(ssl: Pointer, result: number): string | undefined {
  const code = openssl.SSL_get_error(ssl, result);
  if (code === WANT_READ) return undefined;
  if (code === ZERO_RETURN) return 'the peer closed it';
  const reason = takeError();
  const verdict = openssl.SSL_get_verify_result(ssl);
  if (verdict !== 0) return `its certificate is refused: ${openssl.X509_verify_cert_error_string(verdict)}`;
  return reason.replace(/^\S+ alert (.*)/, 'it sent the alert "$1"');
}

function cipherOf(ssl: Pointer): string {
  return openssl.SSL_CIPHER_get_name(openssl.SSL_get_current_cipher(ssl));
}

/** The nonce or IV and the tag or MAC, around one byte. */
function shortestRecordOf(cipher: string): number {
  if (/CCM8|CHACHA20/.test(cipher)) return 17;
  return /CCM|GCM/.test(cipher) ? 25 : 48;
}

/** The time until the latest flight is due again, if OpenSSL's timer runs. */
function timeoutOf(ssl: Pointer): number | undefined {
  const timeval = Buffer.alloc(16);
  return openssl.SSL_ctrl(ssl, CTRL.getTimeout, 0, timeval) ? millisecondsIn(timeval) : undefined;
}
