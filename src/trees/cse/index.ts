import type { Dispatcher } from 'undici';
import type { LimitOptions } from '../../base/limits.js';
import { CseClient, type CseClientOptions } from './cse-client.js';
import { CseTree } from './cse-tree.js';
import { parseCseUrl } from './cse-url.js';
import { Cse, type CseOptions } from './cse.js';
import { isReachableFrom } from './live/reachable-url.js';

/** The three ways in which the bridge uses a CSE, over one pool of connections. */
export interface CseConnection {
  readonly cse: Cse;
  readonly tree: CseTree;
  readonly proxyTarget: LimitOptions & {
    dispatcher: Dispatcher;
    pathPrefix: string;
    label: string;
    authorization?: string;
    write: Cse['write'];
  };
  /** Whether the CSE can send notifications to a URL that the bridge listens at. */
  reaches(listening: string): boolean;
  close(): Promise<void>;
}

/** Sends nothing yet, so the CSE may be down. */
export function connectCse(url: string, options: CseClientOptions & CseOptions): CseConnection {
  const client = new CseClient(parseCseUrl(url), options);
  const cse = new Cse(client, options);
  const { dispatcher, label } = client;
  return {
    cse,
    tree: new CseTree(cse, options),
    proxyTarget: {
      dispatcher,
      label,
      authorization: options.authorization,
      pathPrefix: client.url.pathPrefix,
      limits: options.limits,
      write: (exchange) => cse.write(exchange),
    },
    reaches: (listening) => isReachableFrom(url, listening),
    close: () => client.close(),
  };
}
