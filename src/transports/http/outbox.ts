import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { endOfTurn } from '../../base/concurrency.js';

/**
 * Writes the replies of one turn of the event loop together, at its end. It writes them sooner if a client shuts its
 * side of the connection, as a host application's server then shuts the other.
 */
export class Outbox {
  private waiting: [response: ServerResponse, write: () => void][] = [];
  private readonly watched = new WeakSet<Socket>();

  constructor(private readonly onFailure: (error: unknown, response: ServerResponse) => void) {}

  add(response: ServerResponse, write: () => void): void {
    const { socket } = response;
    if (socket && !this.watched.has(socket)) this.watched.add(socket.prependListener('end', this.flush));
    if (this.waiting.push([response, write]) === 1) void endOfTurn().then(this.flush);
  }

  private readonly flush = (): void => {
    const { waiting } = this;
    this.waiting = [];
    for (const [response, write] of waiting) {
      try {
        write();
      } catch (error) {
        this.onFailure(error, response);
      }
    }
  };
}
