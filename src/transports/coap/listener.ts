import { endOfTurn } from '../../base/concurrency.js';
import { BridgeError, messageOf } from '../../base/error.js';
import { OCF_OPTION } from '../../coap/content-formats.js';
import {
  CoapServer,
  DEFAULT_DTLS_PORT,
  DEFAULT_PORT,
  type Address,
  type CoapMessage,
  type CoapRequest,
  type CoapResponse,
  type CoapServerOptions,
  type DtlsServerSettings,
  type Refusal,
  type StockListener,
} from '../../coap/index.js';
import { formatAddress } from '../../coap/message.js';
import type { Router } from '../../services/router.js';
import type { Answered, Reply } from '../../services/service.js';
import type { Listener } from '../listener.js';
import { groupsFor, isForAnother } from './discovery-groups.js';
import { endpointsFor, type Ports, type Scheme } from './endpoints.js';
import { ONEM2M_OPTIONS } from './onem2m-options.js';
import { describe, requestOf } from './request.js';
import { responseOf } from './response.js';

export interface CoapOptions extends Pick<CoapServerOptions, 'limits' | 'oscore' | 'verifyAddresses'> {
  readonly host: string;
  readonly onAnswer: (answered: Answered) => void;
  readonly onWarning: (message: string) => void;
  readonly onError: (error: unknown) => void;
}

const KNOWN_OPTIONS = [...ONEM2M_OPTIONS, ...Object.values(OCF_OPTION)];

/** The three ways in by CoAP: a plain port, a DTLS port, and a server of the `coap` package. They share the limits. */
export class CoapTransport {
  private readonly server: CoapServer;
  private readonly ports: Ports = {};

  constructor(
    private readonly router: Router,
    private readonly options: CoapOptions,
  ) {
    const { limits, oscore, verifyAddresses, onError } = options;
    this.server = new CoapServer((request) => this.handle(request), {
      ...{ limits, oscore, verifyAddresses, onError },
      knownOptions: KNOWN_OPTIONS,
      onRefusal: (refusal) => this.report(refusal),
    });
  }

  readonly stockListener: StockListener = (request, response, next) => this.server.answer(request, response, next);

  /** `multicast` joins OCF's groups, on port 5683 unless it names another, whichever the server's own is. */
  listen(port: number | undefined, multicast?: { readonly port?: number }): Promise<Listener> {
    const { host } = this.options;
    return this.open('coap', port, async (each) =>
      this.server.listen(
        host,
        each,
        multicast && { port: multicast.port ?? DEFAULT_PORT, groups: await groupsFor(host) },
      ),
    );
  }

  listenForDtls(port: number | undefined, settings: DtlsServerSettings): Promise<Listener> {
    return this.open('coaps', port, (each) => this.server.listenForDtls(this.options.host, each, settings));
  }

  readonly prepareKeys: CoapServer['prepareKeys'] = (oscore, dtls) => this.server.prepareKeys(oscore, dtls);

  close(waitMs = 0): Promise<void> {
    return this.server.close(waitMs);
  }

  /** With no `port` it takes the scheme's, or any free one if a CSE on the same host has that. */
  private async open(
    scheme: Scheme,
    port: number | undefined,
    bind: (port: number) => Promise<Address>,
  ): Promise<Listener> {
    const { host } = this.options;
    const wanted = port ?? (scheme === 'coaps' ? DEFAULT_DTLS_PORT : DEFAULT_PORT);
    try {
      const bound = (this.ports[scheme] = (await bind(wanted)).port);
      return {
        url: `${scheme}://${formatAddress({ address: host, port: bound })}`,
        close: (waitMs) => this.close(waitMs),
      };
    } catch (cause) {
      const isTaken = (cause as NodeJS.ErrnoException).code === 'EADDRINUSE';
      if (isTaken && port === undefined) return this.open(scheme, 0, bind);
      const what = scheme === 'coaps' ? 'CoAP over DTLS' : 'CoAP';
      throw new BridgeError('internal', `cannot listen for ${what} on ${host}, port ${wanted}: ${messageOf(cause)}`, {
        cause,
      });
    }
  }

  private async handle(request: CoapRequest): Promise<CoapResponse | undefined> {
    if (isForAnother(request)) return undefined;
    const endpoints = (): string[] => endpointsFor(request, this.options.host, this.ports);
    const { reply, answered } = await this.router.serve(requestOf(request, endpoints));
    await endOfTurn();
    return (
      reply && {
        ...responseOf(reply, request),
        updates: reply.updates && responses(reply.updates, request),
        onSent: ({ code, payload }) => answered(code, code === reply.status.coap ? reply.reason : payload.toString()),
      }
    );
  }

  private report({ peer, reason, exchange }: Refusal): void {
    const { onAnswer, onWarning } = this.options;
    if (exchange)
      onAnswer({ ...describe(exchange.request), status: exchange.code, ms: 0, caller: peer.address, reason });
    else onWarning(`${formatAddress(peer)}: ${reason}`);
  }
}

async function* responses(replies: AsyncIterable<Reply>, request: CoapMessage): AsyncIterable<CoapMessage> {
  for await (const reply of replies) yield responseOf(reply, request);
}
