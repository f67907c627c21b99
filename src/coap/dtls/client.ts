import type { X509Certificate } from 'node:crypto';
import { createSocket, type Socket } from 'node:dgram';
import { setMaxListeners } from 'node:events';
import { isIP, isIPv6 } from 'node:net';
import { BridgeError, messageOf, quote } from '../../base/error.js';
import type { Channel, Receiver, Server } from '../datagram/channel.js';
import { formatAddress } from '../message.js';
import type { CoapTiming } from '../settings.js';
import { CALLBACK } from './callbacks.js';
import { Connection, retransmitMsOf, uniqueId } from './connection.js';
import { checkKey, createContext, verifyPeers } from './context.js';
import { openssl, type Pointer } from './openssl.js';
import type { DtlsClientSettings, DtlsSession } from './settings.js';

export interface SecureChannel extends Channel {
  readonly session: DtlsSession;
}

/** A client's credentials, from which it makes sessions. */
export class DtlsClient {
  readonly #context: Pointer;

  constructor(
    readonly settings: DtlsClientSettings,
    private readonly timing: CoapTiming,
  ) {
    const { psk, ca } = settings;
    if (!psk && ca === undefined) {
      throw new BridgeError(
        'invalid',
        'DTLS needs a pre-shared key, or the authority of the certificate of the server',
      );
    }
    if (psk) checkKey(psk, 'the pre-shared key');
    this.#context = createContext(settings, { psk: psk !== undefined, certificate: ca !== undefined });
    verifyPeers(this.#context);
    if (psk) openssl.SSL_CTX_set_psk_client_callback(this.#context, CALLBACK.clientKey);
  }

  connect(server: Server, receive: Receiver): ClientSession {
    return new ClientSession(new Connection(this.#context, 'client'), server, this.settings, this.timing, receive);
  }

  close(): void {
    openssl.SSL_CTX_free(this.#context);
  }
}

/** A session on a socket of its own. The socket is connected, so that it hears when the server's port is closed. */
export class ClientSession {
  readonly established: Promise<SecureChannel>;
  /** Resolves when the socket is closed. */
  readonly released: Promise<void>;
  /** When the server last sent an authentic record, on the clock of `performance.now()`. */
  heardAt = 0;
  readonly #end = new AbortController();
  readonly #socket: Socket;
  #channel: SecureChannel | undefined;
  #hasUsedKey = false;

  constructor(
    private readonly connection: Connection,
    private readonly server: Server,
    private readonly settings: DtlsClientSettings,
    timing: CoapTiming,
    receive: Receiver,
  ) {
    setMaxListeners(0, this.closed);
    const socket = (this.#socket = createSocket(isIPv6(server.address) ? 'udp6' : 'udp4').unref());
    this.released = new Promise((resolve) => socket.once('close', resolve));
    socket.on('message', (datagram) => connection.receive(datagram));
    socket.on('error', (error) => this.#onSocketError(error));
    this.established = new Promise((resolve, reject) => {
      this.closed.addEventListener('abort', () => reject(this.closed.reason as Error));
      const ownKey = (): DtlsClientSettings['psk'] => {
        this.#hasUsedKey = true;
        return settings.psk;
      };
      socket.once('connect', () => {
        if (!isIP(bareHost(server))) connection.indicate(server.host);
        connection.start(
          { retransmitMs: retransmitMsOf(timing), ownKey },
          {
            transmit: (datagram) => socket.send(datagram, (error) => error && this.#onSocketError(error)),
            established: () => this.#establish(resolve),
            received: (plaintext) => {
              this.heardAt = performance.now();
              if (this.#channel) receive(plaintext, this.#channel);
            },
            ended: (reason) => this.close(reason),
          },
        );
      });
      socket.connect(server.port, server.address);
    });
  }

  get closed(): AbortSignal {
    return this.#end.signal;
  }

  /** The error for a handshake that has run out of time. */
  explainSilence(): BridgeError {
    const what = this.#hasUsedKey
      ? 'does not finish the DTLS handshake, which is how a server treats a wrong pre-shared key'
      : 'does not answer the DTLS handshake';
    return new BridgeError('timeout', `${formatAddress(this.server)} ${what}`);
  }

  /** A request that was under way in a session may have been run, so to its caller the end is like silence. */
  close(reason: string, kind: 'timeout' | 'upstream' = this.#channel ? 'timeout' : 'upstream'): void {
    if (this.closed.aborted) return;
    const who = formatAddress(this.server);
    const what = this.#channel ? `the DTLS session with ${who} has ended` : `the DTLS handshake with ${who} failed`;
    this.#end.abort(new BridgeError(kind, `${what}: ${reason}`));
    this.connection.close(reason);
    // The last alert leaves first.
    setImmediate(() => this.#socket.close());
  }

  #establish(resolve: (channel: SecureChannel) => void): void {
    const { connection, server, closed } = this;
    const agreed = connection.describe();
    if (!agreed) return;
    const fault = this.#findFault(agreed.peerCertificate);
    if (fault !== undefined) return this.close(fault);
    this.#channel = {
      id: uniqueId(),
      peer: { address: server.address, port: server.port },
      local: this.#socket.address(),
      closed,
      session: { ...agreed, closed },
      send: (datagram) => connection.send(datagram),
    };
    resolve(this.#channel);
  }

  #findFault(certificate: X509Certificate | undefined): string | undefined {
    if (!certificate) return this.#hasUsedKey ? undefined : 'it has proved neither a key nor a certificate';
    try {
      return (this.settings.checkServer ?? checkHost)(certificate, bareHost(this.server));
    } catch (error) {
      return messageOf(error);
    }
  }

  /** Once there is a session, any error but a closed port is a lost datagram. */
  #onSocketError(error: NodeJS.ErrnoException): void {
    if (error.code === 'ECONNREFUSED') this.close('nothing listens on that port', 'timeout');
    else if (!this.#channel) this.close(error.message, 'timeout');
  }
}

function bareHost({ host }: Server): string {
  return host.replace(/^\[|\]$/g, '').replace(/%.*/, '');
}

function checkHost(certificate: X509Certificate, host: string): string | undefined {
  const match = isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host);
  return match === undefined ? `its certificate is not for ${quote(host)}` : undefined;
}
