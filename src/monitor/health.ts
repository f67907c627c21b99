import { setTimeout as sleep } from 'node:timers/promises';
import { asBridgeError } from '../base/error.js';
import type { Health, PartHealth } from '../services/status-service.js';
import { WriteFailure, type Store } from '../stores/store.js';
import type { Coordinator } from '../transactions/coordinator.js';

/** A load balancer does not wait as long as a request would. */
const PATIENCE_MS = 2000;
/** However often health is asked for, a peer is asked no more often than this. */
const FRESH_MS = 1000;

/** Asks one part whether it is there, once at a time. */
class Probe {
  private latest: Promise<PartHealth> | undefined;

  constructor(private readonly check: () => Promise<void>) {}

  run(): Promise<PartHealth> {
    this.latest ??= this.check()
      .then(
        (): PartHealth => ({ status: 'ok' }),
        (error: unknown): PartHealth => ({
          status: error instanceof WriteFailure ? 'read-only' : 'down',
          reason: asBridgeError(error).message,
        }),
      )
      .finally(() => setTimeout(() => (this.latest = undefined), FRESH_MS).unref());
    return Promise.race([this.latest, sleep(PATIENCE_MS, down(`no answer within ${PATIENCE_MS} ms`), { ref: false })]);
  }
}

function down(reason: string): PartHealth {
  return { status: 'down', reason };
}

/** Without its store the bridge is down. With a full disk, without a peer or with an undo pending, it serves the rest. */
export function healthCheck(
  store: Store,
  coordinator: Coordinator,
  transportsOf: () => Health['transports'] = () => undefined,
): () => Promise<Health> {
  const storeProbe = new Probe(() => store.check().then(() => store.checkWrites()));
  const probes = [...coordinator.remotes].map(([name, tree]) => [name, new Probe(() => tree.check())] as const);
  return async () => {
    const [own, peers] = await Promise.all([
      storeProbe.run(),
      Promise.all(probes.map(async ([name, probe]) => [name, await probe.run()] as const)),
    ]);
    const transports = transportsOf();
    const parts = { store: own, upstreams: Object.fromEntries(peers), transports };
    const undo = own.status !== 'down' ? await coordinator.unfinished().catch(() => undefined) : undefined;
    if (!undo) return { status: 'down', ...parts };
    if (undo.length > 0) return { status: 'degraded', ...parts, undo };
    const isWell = [own, ...Object.values(parts.upstreams), ...Object.values(transports ?? {})].every(
      ({ status }) => status === 'ok',
    );
    return { status: isWell ? 'ok' : 'degraded', ...parts };
  };
}
