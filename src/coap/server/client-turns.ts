import type { Delivery } from '../datagram/endpoint.js';

/** Lets one notification at a time be outstanding for each client (RFC 7641, 4.5.1), in the order of asking. */
export class ClientTurns {
  /** The end of each client's queue. */
  readonly #last = new Map<string, Promise<Delivery>>();

  /** When one goes unanswered, so do those behind it, which would otherwise each wait for a client that is gone. */
  run(client: string, send: () => Promise<Delivery>): Promise<Delivery> {
    const sent = this.#last.get(client)?.then((before) => (before === 'unanswered' ? before : send())) ?? send();
    const done = sent.catch((): Delivery => 'withdrawn');
    this.#last.set(client, done);
    void done.then(() => this.#last.get(client) === done && this.#last.delete(client));
    return sent;
  }
}
