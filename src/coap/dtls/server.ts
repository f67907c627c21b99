import type { X509Certificate } from 'node:crypto';
import { setMaxListeners } from 'node:events';
// In Node 20, `toLegacyObject` leaves this module without `createSecureContext` unless it is loaded first.
import 'node:tls';
import { BridgeError, quote } from '../../base/error.js';
import { AddressProofs } from '../address-proofs.js';
import { type Channel, ownerOf, type Receiver } from '../datagram/channel.js';
import type { Address } from '../message.js';
import type { CoapTiming } from '../settings.js';
import { type HandshakeHooks } from './callbacks.js';
import { type Connection, retransmitMsOf, uniqueId } from './connection.js';
import { clientHelloRandom } from './records.js';
import { type NamedKey, type Proof, ServerCredentials } from './server-credentials.js';
import { SessionTable } from './session-table.js';
import type { DtlsServerSettings } from './settings.js';

export interface DtlsServerParts {
  readonly timing: CoapTiming;
  /** Gets the plaintext of each record, with the channel of its session. */
  readonly receive: Receiver;
  /** Hears of each handshake that fails after its client has returned a cookie. */
  readonly onFailure: (peer: Address, reason: string) => void;
}

interface Session {
  readonly connection: Connection;
  /** Of the ClientHello that began it. */
  readonly random: string;
  proof?: Proof;
  close(reason: string): void;
}

/** The handshakes under way, for each session that there is room for. */
const HANDSHAKE_SHARE = 1 / 4;

const REVOKED = 'its key or authority has been revoked';

/** Turns the datagrams of a port into those of sessions. */
export class DtlsServer {
  #credentials: ServerCredentials;
  readonly #cookies: AddressProofs;
  /** Apart from the sessions, so that strangers cannot push those out. */
  readonly #handshakes: SessionTable<Session>;
  readonly #sessions: SessionTable<Session>;
  /** Screens every ClientHello, until one has a valid cookie and takes it over. */
  #listener: Connection | undefined;

  constructor(
    settings: DtlsServerSettings,
    private readonly parts: DtlsServerParts,
  ) {
    const { timing } = parts;
    const { maxSessions } = settings;
    if (!settings.psks?.length && settings.cert === undefined)
      throw new BridgeError('invalid', 'DTLS needs a pre-shared key or a certificate');
    this.#credentials = new ServerCredentials(settings);
    this.#cookies = new AddressProofs(timing.handshakeLifetimeMs);
    this.#handshakes = new SessionTable(Math.ceil(maxSessions * HANDSHAKE_SHARE), timing.handshakeLifetimeMs);
    this.#sessions = new SessionTable(maxSessions, timing.sessionLifetimeMs);
    this.#listener = this.#credentials.newConnection();
  }

  /**
   * A client that restarts may come back from the same port. Its old session lasts until the new handshake has
   * finished (RFC 6347, 4.2.8), and until then each of the two drops the records of the other.
   */
  receive(datagram: Buffer, udp: Channel): void {
    const key = `${udp.id} ${udp.local.address ?? ''}`;
    const [session, handshake] = [this.#sessions.get(key), this.#handshakes.get(key)];
    const random = clientHelloRandom(datagram);
    if (random !== undefined && random !== handshake?.random && random !== session?.random) {
      this.#screen(datagram, udp, key, random);
      return;
    }
    session?.connection.receive(datagram);
    handshake?.connection.receive(datagram);
  }

  /** Checks new settings. The result puts them into effect, and ends the sessions that they would not have let in. */
  prepare(settings: DtlsServerSettings): () => void {
    const credentials = new ServerCredentials(settings);
    return () => {
      this.#credentials = credentials;
      this.#listener?.close('');
      this.#listener &&= credentials.newConnection();
      this.#sessions.closeAll(REVOKED, ({ proof }) => proof !== undefined && !credentials.upholds(proof));
    };
  }

  close(): void {
    this.#listener?.close('');
    this.#listener = undefined;
    for (const table of [this.#handshakes, this.#sessions]) table.closeAll('the server is shutting down');
  }

  #screen(hello: Buffer, udp: Channel, key: string, random: string): void {
    const connection = this.#listener;
    const hooks: HandshakeHooks = {
      retransmitMs: retransmitMsOf(this.parts.timing),
      issueCookie: () => this.#cookies.issue(`${udp.id} ${random}`),
      isValidCookie: (cookie) => this.#cookies.isValid(cookie, `${udp.id} ${random}`),
    };
    if (!connection?.screen(hello, hooks, (datagram) => udp.send(datagram))) return;
    this.#listener = this.#credentials.newConnection();
    const session = { connection, random, close: (reason: string) => connection.close(reason) };
    this.#handshakes.add(key, udp.peer.address, session);
    this.#accept(session, udp, key, hooks);
  }

  #accept(session: Session, udp: Channel, key: string, hooks: HandshakeHooks): void {
    const { connection } = session;
    const judge = this.#credentials;
    const end = new AbortController();
    setMaxListeners(0, end.signal);
    let identity: Buffer | undefined;
    let psk: NamedKey | undefined;
    let channel: Channel | undefined;
    const keyOf = (claimed: Buffer): Uint8Array | undefined => {
      identity = claimed;
      psk = judge.keyOf(claimed);
      return psk?.key;
    };
    connection.start(
      { ...hooks, keyOf },
      {
        transmit: (datagram) => udp.send(datagram),
        established: () => {
          session.proof = { judge, psk, chain: () => connection.peerChain() };
          // The credentials may have been replaced during the handshake.
          if (!this.#credentials.upholds(session.proof)) return connection.close(REVOKED);
          const dtls = psk ? { psk: psk.name } : { certificate: commonNameOf(connection.peerChain()[0]) };
          channel = { ...udp, id: uniqueId(), dtls, closed: end.signal, send: (datagram) => connection.send(datagram) };
          this.#handshakes.remove(key, session);
          this.#sessions.add(key, ownerOf(channel), session);
        },
        received: (plaintext) => {
          this.#sessions.touch(key);
          if (channel) this.parts.receive(plaintext, channel);
        },
        ended: (reason) => {
          (channel ? this.#sessions : this.#handshakes).remove(key, session);
          end.abort(reason);
          if (!channel && this.#listener) this.parts.onFailure(udp.peer, describeFailure(reason, identity, psk));
        },
      },
    );
  }
}

/** The empty string for a certificate with no common name, or with several. */
function commonNameOf(certificate: X509Certificate | undefined): string | undefined {
  if (!certificate) return undefined;
  const name: unknown = (certificate.toLegacyObject().subject as { CN?: unknown } | undefined)?.CN;
  return typeof name === 'string' ? name : '';
}

/** With a wrong key the client's last record cannot be read, and is dropped like any damaged one. */
function describeFailure(reason: string, identity: Buffer | undefined, psk: NamedKey | undefined): string {
  if (!identity) return `the DTLS handshake failed: ${reason}`;
  const cause = psk ? `its key is probably wrong (${reason})` : 'no pre-shared key has that identity';
  return `the DTLS handshake of ${quote(identity.toString())} failed: ${cause}`;
}
