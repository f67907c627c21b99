import { IncomingMessage } from 'node:http';

/** Takes over the connection of a request. `head` is what has arrived after the request. */
export type Upgrade = (request: IncomingMessage, head: Buffer) => void;

/** The protocols that a connection to the HTTP port can switch to, by their names in lower case. */
export class Upgrades extends Map<string, Upgrade> {
  for({ method, headers }: IncomingMessage): Upgrade | undefined {
    return method === 'GET' ? this.get(headers.upgrade?.toLowerCase() ?? '') : undefined;
  }

  /**
   * The class for a server's requests. Once a server listens for upgrades, Node gives it every request that offers one.
   * Many clients offer `h2c` with ordinary requests, which must be served as they are, so this hides the other offers.
   */
  requestClass(): typeof IncomingMessage {
    const isTaken = (request: IncomingMessage): boolean =>
      request.method === 'CONNECT' || this.for(request) !== undefined;
    return class extends IncomingMessage {
      declare private offersUpgrade: boolean;

      get upgrade(): boolean {
        return this.offersUpgrade && isTaken(this);
      }

      set upgrade(offers: boolean) {
        this.offersUpgrade = offers;
      }
    };
  }
}
