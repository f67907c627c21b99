import { getOrAdd } from '../../base/collections.js';
import { isKind } from '../../base/error.js';
import type { Channel, Connector, Receiver, Server } from '../datagram/channel.js';
import type { ClientSession, DtlsClient, SecureChannel } from '../dtls/client.js';
import { loadDtls } from '../dtls/load.js';
import type { DtlsClientSettings } from '../dtls/settings.js';
import { formatAddress } from '../message.js';
import type { CoapTiming } from '../settings.js';
import { abortable } from './scopes.js';

interface Attempt {
  readonly session: ClientSession;
  /** The requests that wait for its handshake. */
  waiting: number;
  channel?: SecureChannel;
}

/** One DTLS session for each server. The first request after its end makes the next. */
export class DtlsConnector implements Connector {
  readonly #attempts = new Map<string, Attempt>();
  #addon: Awaited<ReturnType<typeof loadDtls>> | undefined;
  #client: DtlsClient | undefined;

  constructor(
    private readonly settings: () => DtlsClientSettings,
    private readonly timing: CoapTiming,
    private readonly receive: Receiver,
  ) {}

  async channelTo(server: Server, signal: AbortSignal): Promise<SecureChannel> {
    const { DtlsClient } = (this.#addon ??= await loadDtls());
    signal.throwIfAborted();
    // A certificate is checked against the name, so two names for one address do not share a session.
    const key = `${server.host} ${formatAddress(server)}`;
    const attempt = getOrAdd(this.#attempts, key, (): Attempt => {
      const session = this.#currentClient(DtlsClient).connect(server, this.receive);
      session.closed.addEventListener('abort', () => this.#attempts.delete(key));
      return { session, waiting: 0 };
    });
    if (attempt.channel) return attempt.channel;
    attempt.waiting++;
    try {
      return (attempt.channel = await abortable(attempt.session.established, signal));
    } catch (error) {
      throw error === signal.reason && isKind(error, 'timeout') ? attempt.session.explainSilence() : error;
    } finally {
      if (--attempt.waiting === 0 && !attempt.channel) attempt.session.close('nobody waits for it');
    }
  }

  /** A server that has restarted drops the records of an old session without a word. */
  noteSilence(silent: Channel, sentAt: number): void {
    for (const { channel, session } of this.#attempts.values()) {
      if (channel === silent && session.heardAt < sentAt) session.close('the server does not answer in it');
    }
  }

  async close(): Promise<void> {
    const sessions = [...this.#attempts.values()].map(({ session }) => session);
    for (const session of sessions) session.close('the client is closed');
    this.#client?.close();
    this.#client = undefined;
    await Promise.all(sessions.map(({ released }) => released));
  }

  /** The result must be used at once: the next call may free its native memory. */
  #currentClient(Client: typeof DtlsClient): DtlsClient {
    const settings = this.settings();
    if (this.#client?.settings === settings) return this.#client;
    const client = new Client(settings, this.timing);
    // Its open sessions go on.
    this.#client?.close();
    return (this.#client = client);
  }
}
