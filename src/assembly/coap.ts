import { BridgeError } from '../base/error.js';
import { limitOf } from '../base/limits.js';
import type { DtlsServerSettings, OscoreOptions, StockListener } from '../coap/index.js';
import { DEFAULT_HOST, IN_MEMORY, isUrl, type Config } from '../config/config.js';
import { readServerTls, type Pems, type Security } from '../config/security.js';
import type { Router } from '../services/router.js';
import { reserveSequenceNumbers } from '../stores/sequence-numbers.js';
import type { Store } from '../stores/store.js';
import type { CoapOptions, CoapTransport } from '../transports/coap/listener.js';
import type { Listener } from '../transports/listener.js';
import type { Swap } from './reloads.js';

type Keys = Pick<Security, 'oscoreContexts' | 'psks'>;

export interface CoapParts extends Pick<CoapOptions, 'onAnswer' | 'onWarning' | 'onError'> {
  readonly router: Router;
  readonly store: Store;
  readonly keys: Keys;
}

const VERIFYING =
  'address verification is on: a plain CoAP client that does not answer an Echo challenge (RFC 9175) gets 4.01 for ' +
  'all but small reads. Exempt its network with "verifyAddresses": {"except": [...]}';

/** The settings of CoAP, and the transport, which is loaded when it is first needed. */
export class Coap {
  private oscore: OscoreOptions | undefined;
  private psks: Keys['psks'];
  private hasDtls = false;
  private loading: Promise<CoapTransport> | undefined;

  constructor(
    private readonly config: Config,
    private readonly parts: CoapParts,
  ) {
    if (config.multicast && config.coapPort === null)
      throw new BridgeError('malformed', '"multicast" needs CoAP, which "coapPort" turns off');
    if (typeof config.coapsPort === 'number' && parts.keys.psks.length === 0 && !config.tls)
      throw new BridgeError('malformed', '"coapsPort" needs a principal with a "psk", or a certificate in "tls"');
    this.oscore = oscoreOptions(config, parts);
    this.psks = parts.keys.psks;
  }

  readonly stockListener: StockListener = (request, response, next) => {
    this.transport()
      .then((transport) => transport.stockListener(request, response, next))
      .catch(this.parts.onError);
  };

  async listen(): Promise<Listener | undefined> {
    const { coapPort, multicast, verifyAddresses } = this.config;
    if (coapPort === null) return undefined;
    const listener = await (await this.transport()).listen(coapPort, multicast ? {} : undefined);
    if (verifyAddresses) this.parts.onWarning(VERIFYING);
    return listener;
  }

  async listenForDtls(): Promise<Listener | undefined> {
    const { coapsPort } = this.config;
    const { psks } = this;
    if (coapsPort === null || (coapsPort === undefined && psks.length === 0)) return undefined;
    this.hasDtls = true;
    return (await this.transport()).listenForDtls(coapsPort, this.dtlsSettings(await readServerTls(this.config), psks));
  }

  async prepare(next: Config, keys: Keys): Promise<Swap> {
    const tls = this.hasDtls ? await readServerTls(next.tls ? next : this.config) : undefined;
    const oscore = oscoreOptions(this.config, { ...this.parts, keys });
    const transport = await this.loading;
    const swap = transport?.prepareKeys(oscore, this.dtlsSettings(tls, keys.psks));
    return () => {
      [this.oscore, this.psks] = [oscore, keys.psks];
      swap?.();
      if (transport && keys.psks.length > 0 && !this.hasDtls && this.config.coapsPort !== null)
        this.parts.onWarning('the first "psk" needs a restart, which opens the port for DTLS');
    };
  }

  async close(): Promise<void> {
    // Whoever asked for a transport that could not be made has been told.
    await (await this.loading?.catch(() => undefined))?.close();
  }

  private dtlsSettings(tls: Pems | undefined, psks: Keys['psks']): DtlsServerSettings {
    return { ...tls, psks, maxSessions: limitOf(this.config, 'dtlsSessions') };
  }

  private transport(): Promise<CoapTransport> {
    const { host = DEFAULT_HOST, limits, verifyAddresses } = this.config;
    const options = { ...this.parts, host, limits, verifyAddresses, oscore: this.oscore };
    return (this.loading ??= import('../transports/coap/listener.js').then(
      ({ CoapTransport }) => new CoapTransport(this.parts.router, options),
    ));
  }
}

function oscoreOptions({ data = IN_MEMORY }: Config, { keys, store }: CoapParts): OscoreOptions | undefined {
  if (keys.oscoreContexts.length === 0) return undefined;
  if (data === IN_MEMORY)
    throw new BridgeError(
      'malformed',
      'OSCORE needs a store on disk, or it would use its nonces again after a restart: give "data"',
    );
  return {
    contexts: keys.oscoreContexts,
    reserve: (...request) => reserveSequenceNumbers(store, ...request),
    replicated: isUrl(data),
  };
}
