import { endOfTurn } from '../../base/concurrency.js';
import { BridgeError, messageOf } from '../../base/error.js';
import type { LimitOptions } from '../../base/limits.js';
import { OCF_OPTION } from '../../coap/content-formats.js';
import {
  CoapServer,
  DEFAULT_PORT,
  type CoapHandler,
  type CoapMessage,
  type CoapRequest,
  type CoapResponse,
  type OscoreOptions,
} from '../../coap/index.js';
import { formatAddress } from '../../coap/message.js';
import type { Router } from '../../services/router.js';
import type { Reply } from '../../services/service.js';
import type { Listener } from '../listener.js';
import { groupsFor, isForAnother } from './discovery-groups.js';
import { ONEM2M_OPTIONS } from './onem2m-options.js';
import { requestOf } from './request.js';
import { responseOf } from './response.js';

export interface CoapOptions extends LimitOptions {
  readonly host: string;
  /** Without it: 5683, or any free port if that is taken, as it is where a CSE on the same host speaks CoAP. */
  readonly port?: number;
  /** Joins OCF's groups, on port 5683 unless it names another, whichever the server's own is. */
  readonly multicast?: { readonly port?: number };
  readonly verifyAddresses?: boolean;
  readonly oscore?: OscoreOptions;
  readonly onError: (error: unknown) => void;
}

export async function listenForCoap(router: Router, options: CoapOptions): Promise<Listener> {
  const { host, port = DEFAULT_PORT, verifyAddresses, oscore, limits, onError } = options;
  const knownOptions = [...ONEM2M_OPTIONS, ...Object.values(OCF_OPTION)];
  try {
    const multicast = options.multicast && {
      port: options.multicast.port ?? DEFAULT_PORT,
      groups: await groupsFor(host),
    };
    const handler: CoapHandler = async (request) =>
      isForAnother(request, multicast?.port) ? undefined : handle(router, request, host);
    const server = new CoapServer(handler, { knownOptions, multicast, verifyAddresses, oscore, limits, onError });
    const bound = await server.listen(host, port);
    return {
      url: `coap://${formatAddress({ address: host, port: bound.port })}`,
      close: (waitMs) => server.close(waitMs),
    };
  } catch (cause) {
    const isTaken = (cause as NodeJS.ErrnoException).code === 'EADDRINUSE';
    if (isTaken && options.port === undefined) return listenForCoap(router, { ...options, port: 0 });
    throw new BridgeError('internal', `cannot listen for CoAP on ${host}, port ${port}: ${messageOf(cause)}`, {
      cause,
    });
  }
}

async function handle(router: Router, request: CoapRequest, host: string): Promise<CoapResponse | undefined> {
  const { reply, answered } = await router.serve(requestOf(request, host));
  await endOfTurn();
  if (reply) answered(reply.status.coap, reply.reason);
  return reply && { ...responseOf(reply, request), updates: reply.updates && responses(reply.updates, request) };
}

async function* responses(replies: AsyncIterable<Reply>, request: CoapMessage): AsyncIterable<CoapMessage> {
  for await (const reply of replies) yield responseOf(reply, request);
}
