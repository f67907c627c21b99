import { setTimeout as sleep } from 'node:timers/promises';
import { BridgeError, isKind, quote } from '../../base/error.js';
import type { Expiry } from '../../engine/range.js';
import { bareName, isWithin, nameFault } from '../../senml/name.js';
import type { Store } from '../../stores/store.js';
import { removeInBatches } from './removal.js';
import type { RetentionRule } from './retention-rule.js';

const LONGEST_PAUSE_MS = 60_000;
const SHORTEST_PAUSE_MS = 1000;
/** A sweep is followed by a pause of this many times its own length, within the two bounds. */
const IDLE_FACTOR = 100;

/** Removes what is too old or too much, in sweeps. Each replica sweeps, and finds gone what another has removed. */
export class Retention {
  private readonly rules: readonly (readonly [path: string, RetentionRule])[];
  private readonly closing = new AbortController();
  private readonly running: Promise<void>;

  constructor(
    private readonly store: Store,
    byPrefix: Readonly<Record<string, RetentionRule>>,
    isLocal: (path: string) => boolean,
    private readonly onError: (error: unknown) => void,
  ) {
    this.rules = Object.entries(byPrefix).map(([prefix, rule]) => [bareName(prefix).replace(/\/$/, ''), rule]);
    for (const [path, rule] of this.rules) {
      const fault = path === '' ? undefined : nameFault(path);
      if (fault) throw refusal(path, `is no path: ${fault}`);
      if (!isLocal(path))
        throw refusal(path, 'is not in the local store. On a CSE, set the "mni" or "mia" of a container');
      const outer = this.rules.find(([other, its]) => isWithin(path, other) && keepsMore(rule, its));
      if (outer) throw refusal(path, `cannot keep more than ${quote(`/${outer[0]}`)}, whose rule holds below it too`);
    }
    this.running = this.run();
  }

  close(): Promise<void> {
    this.closing.abort();
    return this.running;
  }

  private async run(): Promise<void> {
    const { signal } = this.closing;
    while (!signal.aborted) {
      const start = performance.now();
      await this.sweep().catch((error: unknown) => {
        // The health route tells of a store that is away.
        if (!isKind(error, 'unavailable')) this.onError(error);
      });
      const pause = Math.min(Math.max(IDLE_FACTOR * (performance.now() - start), SHORTEST_PAUSE_MS), LONGEST_PAUSE_MS);
      await sleep(pause, undefined, { signal, ref: false }).catch(() => undefined);
    }
  }

  private async sweep(): Promise<void> {
    for (const [path, { maxAgeSeconds, maxCount }] of this.rules) {
      if (maxAgeSeconds !== undefined) await this.remove(path, { to: Date.now() / 1000 - maxAgeSeconds });
      if (maxCount !== undefined) await this.remove(path, { spared: maxCount });
    }
  }

  private async remove(path: string, expiry: Expiry): Promise<void> {
    const batches = removeInBatches(this.store, path, expiry);
    while (!this.closing.signal.aborted && !(await batches.next()).done);
  }
}

function keepsMore(rule: RetentionRule, other: RetentionRule): boolean {
  return (['maxAgeSeconds', 'maxCount'] as const).some((bound) => (rule[bound] ?? 0) > (other[bound] ?? Infinity));
}

function refusal(path: string, reason: string): BridgeError {
  return new BridgeError('malformed', `in "retention", ${quote(`/${path}`)} ${reason}`);
}
