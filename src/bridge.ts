import { openAccess } from './assembly/access.js';
import { Coap } from './assembly/coap.js';
import { watchCses } from './assembly/cses.js';
import { withExposure } from './assembly/exposure.js';
import { Lifetime } from './assembly/lifetime.js';
import { Listeners } from './assembly/listeners.js';
import { Reloads } from './assembly/reloads.js';
import { openTrees } from './assembly/trees.js';
import type { Urls } from './assembly/urls.js';
import type { StockListener } from './coap/server/stock-types.js';
import { checkConfig, type Config } from './config/config.js';
import type { AccessHook } from './engine/access.js';
import { Engine } from './engine/engine.js';
import { newOperation } from './engine/operation.js';
import type { ResourceTree } from './engine/tree.js';
import { healthCheck } from './monitor/health.js';
import { Monitor } from './monitor/monitor.js';
import { Policy } from './access/policy.js';
import { FlatCollections } from './services/collections.js';
import { createRouter } from './services/index.js';
import type { OcfHost } from './services/ocf/host.js';
import { LinkTargets } from './services/ocf/link-targets.js';
import { Groups } from './services/onem2m/groups.js';
import { Resources } from './services/resources.js';
import type { Router } from './services/router.js';
import { ModuleClasses } from './translators/ocf/module-classes.js';
import type { CseIdentity } from './translators/onem2m/address.js';
import { createHttpHandler, type HttpHandler } from './transports/http/handler.js';
import { OcfDirectory } from './trees/local/ocf-directory.js';

export interface BridgeOptions extends Config {
  /** The resources of the CSE that the bridge is mounted in. They take the place of the local store's. */
  readonly tree?: ResourceTree;
  /** That CSE's name and IDs, so that `tree` is asked only for CSE-relative paths. */
  readonly cseBase?: CseIdentity;
  readonly access?: AccessHook;
  /** Hears of each failure that is the bridge's own fault. Without it or a log, that goes to standard error. */
  readonly onError?: (error: unknown) => void;
}

export interface Bridge {
  /** For `app.use()` in Express, ahead of the application's own routes. What it does not serve goes on to those. */
  readonly middleware: HttpHandler;
  /**
   * The same for a server of the `coap` package.
   *
   * @example
   * coap.createServer((request, response) => bridge.coapListener(request, response, () => own(request, response)));
   */
  readonly coapListener: StockListener;
  /** Runs packs against everything that the bridge reaches. The principals' rules do not bind it. */
  readonly engine: Engine;
  /** Starts to listen on the configured host, and resolves to the base URLs. */
  listen(): Promise<Urls>;
  /**
   * Takes the principals, rules, secrets and certificates of `settings`, by default those that it was created with, and
   * reads their files again. It resolves to the other settings that differ, which need a restart. If it rejects,
   * nothing has changed.
   */
  reload(settings?: Config | Promise<Config>): Promise<string[]>;
  /** Finishes the requests in flight, and closes everything. */
  close(): Promise<void>;
}

/**
 * Opens a bridge with the settings of a configuration file. Give `cse` to put it in front of a CSE.
 *
 * @example
 * const bridge = await createBridge({ httpPort: 0, coapPort: 0 });
 * const { http } = await bridge.listen();
 * await bridge.engine.patch('/', [{ n: 'd/a', v: 1 }]);
 * await (await fetch(`${http}/d`)).text(); // '[{"n":"d/a","v":1}]'
 * await bridge.close();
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
  const { tree, cseBase, access: hook, onError: listener, ...settings } = options;
  const config = await withExposure(checkConfig(settings));
  const { dialect, limits, originator } = config;
  const moduleClasses = new ModuleClasses(config.moduleClasses);
  const reloads = new Reloads(settings);
  const access = await openAccess(config);
  const { principals, rules } = access;
  const { onAnswer, onError, onNotice, onWarning, metrics } = lifetime.own(await Monitor.open(config.log, listener));
  const { table, store, coordinator, cses } = await openTrees(
    config,
    { tree, cseBase, reloads, onError, onWarning },
    lifetime,
  );
  if (config.retention) {
    const { Retention } = await import('./trees/local/retention.js');
    lifetime.own(new Retention(store, config.retention, (path) => table.mountOf(path).kind === 'local', onError));
  }
  const notifications = watchCses(cses, config, { store, onError }, lifetime);

  const ocf: OcfHost = {
    directory: new OcfDirectory(store),
    groups: new Groups(table, { limits }),
    moduleClasses,
  };
  const collections = new FlatCollections(table, [new LinkTargets(table, ocf), ocf.groups], { limits });
  const resources = new Resources(table, { dialect, limits, collections }, new Policy(table, { rules, hook, limits }));
  const health = healthCheck(store, coordinator, () => listeners.health());
  const router: Router = createRouter(resources, {
    ...{ principals, originator, limits, onAnswer, onError, ocf },
    status: { health, metrics: async () => metrics.report(router.observers, await health()) },
    coapUrl: () => listeners.urls?.coap,
  });
  const handler = createHttpHandler(router, { limits, onError, notifications, cors: config.cors });
  const coap = lifetime.own(new Coap(config, { router, store, keys: access, onAnswer, onWarning, onError }));
  const listeners: Listeners = lifetime.own(
    new Listeners(config, {
      ...{ router, handler, notifications, coap, reloads, store, cses },
      ...{ onAnswer, onNotice, onWarning, onError },
    }),
  );
  access.follow(reloads, { router, coap });

  return {
    middleware: handler,
    coapListener: coap.stockListener,
    engine: new Engine(table, { dialect, limits, collections, access: new Policy(table, { hook, limits }).hook }),
    async listen() {
      const urls = await listeners.listen();
      notifications.listeningAt(urls.http);
      // A CSE may be slow or away, so the bridge does not wait for these.
      for (const cse of cses) if (!cse.isDefault) cse.identify({}).catch(() => undefined);
      if (config.log && config.log !== 'silent')
        table.roots.warnings(newOperation({})).then(
          (all) => all.forEach(onWarning),
          () => undefined,
        );
      return urls;
    },
    reload: (next = settings) => reloads.run(next, { onNotice, onWarning }),
    close: () => lifetime.close(),
  };
}
