import { BridgeError, quote } from './base/error.js';
import { checkConfig, DEFAULT_HOST, DEFAULT_HTTP_PORT, type Config } from './config/config.js';
import { readInput } from './config/files.js';
import { openStore } from './config/open-store.js';
import { decodeResourceFile } from './config/resource-file.js';
import type { AccessHook } from './engine/access.js';
import type { Engine } from './engine/engine.js';
import type { ResourceTree } from './engine/tree.js';
import { resourceOf, rootOf } from './senml/name.js';
import { memberFinder } from './services/collections.js';
import { createRouter } from './services/index.js';
import type { OcfHost } from './services/ocf/host.js';
import { LinkTargets } from './services/ocf/link-targets.js';
import { Resources } from './services/resources.js';
import type { CseIdentity } from './translators/onem2m/address.js';
import { createHttpHandler, type HttpHandler } from './transports/http/handler.js';
import { NOTIFICATION_PATH } from './transports/http/notifications.js';
import { HttpServer } from './transports/http/server.js';
import { withCseBase } from './trees/host-tree.js';
import { Coordinator } from './trees/journal/coordinator.js';
import { LocalTree } from './trees/local/local-tree.js';
import { OcfDirectory } from './trees/local/ocf-directory.js';
import { MountTable } from './trees/mount-table.js';
import type { RemoteTree } from './trees/remote-tree.js';

export interface BridgeOptions extends Config {
  /** The resources of the CSE that the bridge is mounted in. They take the place of the local store's. */
  readonly tree?: ResourceTree;
  /** That CSE's name and IDs, so that `tree` is asked only for CSE-relative paths. */
  readonly cseBase?: CseIdentity;
  readonly access?: AccessHook;
  /** Hears of each failure that is the bridge's own fault. The default writes it to standard error. */
  readonly onError?: (error: unknown) => void;
}

export interface Bridge {
  /** For `app.use()` in Express, ahead of the application's own routes. What it does not serve goes on to those. */
  readonly middleware: HttpHandler;
  /** Runs packs against everything that the bridge reaches. */
  readonly engine: Engine;
  /** Starts to listen on the configured host, and resolves to the base URLs. */
  listen(): Promise<{ readonly http: string; readonly coap?: string }>;
  close(): Promise<void>;
}

/** What a bridge must close, last opened first. */
class Lifetime {
  private readonly parts: { close(): Promise<void> }[] = [];

  own<T extends { close(): Promise<void> }>(part: T): T {
    this.parts.push(part);
    return part;
  }

  async close(): Promise<void> {
    for (const part of this.parts.splice(0).reverse()) await part.close();
  }
}

/**
 * @example
 * const bridge = await createBridge({ cse: 'http://127.0.0.1:8080/cse-in' });
 * const { http } = await bridge.listen();
 */
export async function createBridge(options: BridgeOptions = {}): Promise<Bridge> {
  const lifetime = new Lifetime();
  try {
    return await assemble(options, lifetime);
  } catch (error) {
    await lifetime.close();
    throw error;
  }
}

async function assemble(options: BridgeOptions, lifetime: Lifetime): Promise<Bridge> {
  const { tree, cseBase, access, onError = console.error, ...settings } = options;
  const config = checkConfig(settings);
  const { dialect, limits, originator } = config;
  if (config.multicast && config.coapPort === null)
    throw new BridgeError('malformed', '"multicast" needs CoAP, which "coapPort" turns off');
  if (tree && config.load?.length)
    throw new BridgeError('malformed', '"load" fills the local store, which "tree" replaces');

  const upstream =
    config.cse === undefined ? undefined : (await import('./trees/cse/index.js')).connectCse(config.cse, config);
  const mounts = new Map<string, RemoteTree>();
  if (upstream) mounts.set(upstream.cse.name, lifetime.own(upstream).tree);
  const devices = config.ocf && lifetime.own(new (await import('./trees/ocf/index.js')).OcfDevices(config.ocf, config));
  for (const [name, device] of devices?.trees ?? []) {
    if (mounts.has(name)) throw new BridgeError('conflict', `the name ${quote(name)} is taken by the CSE`);
    mounts.set(name, device);
  }

  const store = lifetime.own(await openStore(config));
  const local = new LocalTree(store, { ownsShortcut: !upstream });
  for (const file of config.load ?? []) await load(file, local, mounts, config);

  const notifications = upstream && lifetime.own(upstream.cse.startWatching(store, onError)).subscriptions;
  const receiveAt = (url: string): void => notifications?.receiveAt(url.replace(/\/$/, '') + NOTIFICATION_PATH);
  if (config.notifyUrl !== undefined) receiveAt(config.notifyUrl);

  const own = tree && cseBase ? withCseBase(tree, cseBase) : (tree ?? local);
  const coordinator = lifetime.own(await Coordinator.start(store, mounts, { limits, onError }));
  const table = new MountTable(own, coordinator);
  const ocf: OcfHost = {
    directory: new OcfDirectory(store),
    devices,
    isInCse: (path) => (table.isMounted(path) ? rootOf(path) === upstream?.cse.name : tree !== undefined),
  };
  const members = memberFinder([new LinkTargets(table, ocf).members], { limits });
  const resources = new Resources(table, { dialect, limits, access, members }, upstream?.cse);
  let coap: string | undefined;
  const isHosted = tree !== undefined;
  const router = createRouter(resources, { originator, limits, onError, ocf, isHosted, coapUrl: () => coap });
  const middleware = createHttpHandler(router, {
    limits,
    onError,
    cse: upstream?.proxyTarget,
    notifications,
    health: () => store.check().then(() => healthOf(coordinator)),
  });

  return {
    middleware,
    engine: resources.engine,
    async listen() {
      const { host = DEFAULT_HOST, httpPort = DEFAULT_HTTP_PORT, coapPort } = config;
      const http = lifetime.own(await HttpServer.listen(middleware, host, httpPort, notifications)).url;
      if (config.notifyUrl === undefined && upstream?.reaches(http)) receiveAt(http);
      if (coapPort === null) return { http };
      const multicast = config.multicast ? {} : undefined;
      const { listenForCoap } = await import('./transports/coap/listener.js');
      coap = lifetime.own(await listenForCoap(router, { host, port: coapPort, multicast, limits, onError })).url;
      return { http, coap };
    },
    close: () => lifetime.close(),
  };
}

async function healthOf(coordinator: Coordinator): Promise<object> {
  const unfinished = await coordinator.unfinished();
  return unfinished.length > 0 ? { status: 'degraded', undo: unfinished } : { status: 'ok' };
}

function load(file: string, local: LocalTree, mounts: ReadonlyMap<string, unknown>, config: Config): Promise<void> {
  return readInput(file, async (bytes) => {
    const { records, numberTypes } = decodeResourceFile(bytes, config);
    const hidden = records.map(({ n }) => rootOf(resourceOf(n))).find((root) => mounts.has(root));
    if (hidden !== undefined)
      throw new BridgeError('conflict', `its resources would be hidden by the mount ${quote(hidden)}`);
    await local.load(records, numberTypes);
  });
}
