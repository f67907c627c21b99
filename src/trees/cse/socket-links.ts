import { BridgeError } from '../../base/error.js';
import type { Connection, MountContext } from '../mount.js';
import type { HttpLinkOptions } from './http-link.js';
import type { Send } from './link.js';
import type { SocketLink } from './socket-link.js';

/** Each takes a socket of the CSE's. */
const MOST_ORIGINATORS = 16;

/** The WebSockets to one CSE: one for each connection of a caller, and each originator that speaks on that. */
export class SocketLinks {
  private readonly links = new Map<Connection, Map<string | undefined, Promise<SocketLink>>>();

  constructor(
    private readonly url: string,
    private readonly options: HttpLinkOptions,
  ) {}

  /** Opens the link at once, if it is new. Undefined for a caller with no connection, or one that has ended. */
  sendFor({ connection, envelope }: MountContext, originator: string | undefined): Send | undefined {
    if (!connection || connection.closed.aborted) return undefined;
    const links = this.links.get(connection) ?? this.add(connection);
    let link = links.get(originator);
    if (!link) {
      if (links.size >= MOST_ORIGINATORS)
        throw new BridgeError('denied', `one connection can be relayed for at most ${MOST_ORIGINATORS} originators`);
      if (!/^[\x20-\x7e]*$/.test(originator ?? ''))
        throw new BridgeError('malformed', 'holds something that an HTTP header cannot carry', { field: 'fr' });
      const user = { connection, originator, envelope };
      link = import('./socket-link.js').then(({ SocketLink }) => new SocketLink(this.url, user, this.options));
      links.set(originator, link);
    }
    return async (request) => (await link).send(request);
  }

  async close(): Promise<void> {
    for (const links of this.links.values()) for (const link of links.values()) (await link).destroy();
  }

  private add(connection: Connection): Map<string | undefined, Promise<SocketLink>> {
    const links = new Map<string | undefined, Promise<SocketLink>>();
    this.links.set(connection, links);
    connection.closed.addEventListener('abort', () => {
      this.links.delete(connection);
      for (const link of links.values()) void link.then((open) => open.close());
    });
    return links;
  }
}
