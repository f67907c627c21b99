import { limitOf } from '../base/limits.js';
import { DEFAULT_HOST, DEFAULT_HTTP_PORT, type Config } from '../config/config.js';
import { readServerTls } from '../config/security.js';
import type { Router } from '../services/router.js';
import type { Answered } from '../services/service.js';
import type { Health } from '../services/status-service.js';
import type { Store } from '../stores/store.js';
import type { HttpHandler } from '../transports/http/handler.js';
import type { NotificationReceiver } from '../transports/http/notifications.js';
import { HttpServer } from '../transports/http/server.js';
import { Upgrades } from '../transports/http/upgrades.js';
import type { Listener } from '../transports/listener.js';
import { listenForWebSockets } from '../transports/websocket/listener.js';
import type { MountedCse } from '../trees/cse/index.js';
import type { Coap } from './coap.js';
import type { Reloads } from './reloads.js';
import type { Urls } from './urls.js';

export interface ListenerParts {
  readonly router: Router;
  readonly handler: HttpHandler;
  readonly notifications?: NotificationReceiver;
  readonly coap: Coap;
  /** For a transport with secrets or certificates of its own. */
  readonly reloads: Reloads;
  readonly onAnswer: (answered: Answered) => void;
  readonly store: Store;
  readonly cses: readonly MountedCse[];
  readonly onNotice: (message: string) => void;
  readonly onWarning: (message: string) => void;
  readonly onError: (error: unknown) => void;
}

/** Starts a transport, or resolves to undefined if the configuration does not call for it. */
type Start = (
  config: Config & { readonly host: string },
  parts: ListenerParts & { readonly upgrades: Upgrades },
) => Listener | Promise<Listener | undefined>;

/** Each transport's code is loaded only if it is configured. */
const TRANSPORTS: Record<string, Start> = {
  http: async (config, parts) => {
    const port = config.httpPort ?? DEFAULT_HTTP_PORT;
    const server = await HttpServer.listen(parts.handler, {
      ...config,
      ...parts,
      port,
      tls: await readServerTls(config),
    });
    parts.reloads.add(async (next) => {
      const tls = await readServerTls(next);
      return () => tls && server.renew(tls);
    });
    return server;
  },
  coap: (_, { coap }) => coap.listen(),
  coaps: (_, { coap }) => coap.listenForDtls(),
  websocket: (config, parts) => listenForWebSockets({ ...config, ...parts }),
  mqtt: async (config, parts) =>
    config.mqtt === undefined ? undefined : (await import('./mqtt.js')).startMqtt(config, parts),
};

/** The bridge's own servers, once it listens, and the end of its work. */
export class Listeners {
  urls: Urls | undefined;
  private readonly servers = new Map<string, Listener>();

  constructor(
    private readonly config: Config,
    private readonly parts: ListenerParts,
  ) {}

  async listen(): Promise<Urls> {
    const config = { ...this.config, host: this.config.host ?? DEFAULT_HOST };
    const urls: Partial<Record<string, string>> = {};
    const parts = { ...this.parts, upgrades: new Upgrades() };
    for (const [name, start] of Object.entries(TRANSPORTS)) {
      const listener = await start(config, parts);
      if (!listener) continue;
      this.servers.set(name, listener);
      const { url, judgeAnew } = listener;
      if (url !== undefined) urls[name] = url;
      if (judgeAnew) parts.reloads.add(() => Promise.resolve(judgeAnew));
    }
    return (this.urls = urls as unknown as Urls);
  }

  /** Undefined if no transport depends on a broker. */
  health(): Health['transports'] {
    const states = [...this.servers].flatMap(([name, { health }]) => (health ? [[name, health()] as const] : []));
    return states.length > 0 ? Object.fromEntries(states) : undefined;
  }

  /** Takes no more requests, ends the observations, and finishes the requests in flight. */
  async close(): Promise<void> {
    const waitMs = limitOf(this.config, 'shutdownMs');
    const closing = [...this.servers.values()].map((server) => server.close(waitMs));
    await Promise.all([...closing, this.parts.router.close(waitMs)]);
  }
}
