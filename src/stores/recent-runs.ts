import { hash, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { BridgeError } from '../base/error.js';
import { limitOf, type LimitOptions } from '../base/limits.js';
import { isUnanswered } from '../base/upstream.js';
import type { ValueMap } from '../base/value.js';
import type { Change } from '../engine/tree.js';
import { decodeCbor, encodeCbor } from '../formats/cbor.js';
import type { ResolvedRecord } from '../senml/record.js';
import type { Store } from './store.js';
import { UNLIMITED } from './stored-record.js';

/** A run is noted below the minute in which it was last touched, so that a whole minute can be forgotten at once. */
const RUNS = '.bridge/runs';
const MINUTE_MS = 60_000;
const POLL_MS = 50;
const SWEEP_RECORDS = 1000;

/** One arrival of a request. */
export interface Delivery {
  /** Only the latest run under a key can be repeated. */
  readonly key: string;
  /** The sender's identifier of the request. */
  readonly requestId: string;
  readonly content: Uint8Array;
}

interface Run extends ValueMap {
  id: string;
  /** The digests of the request's identifier and of its content. */
  requestId: string;
  digest: string;
  /** The sender gives this identifier to different requests, so two that are alike may well be two. */
  isIdReused?: boolean;
  /** The user of the store that is running it. Absent once it has ended. */
  tenant?: string;
  /** Absent if it has not ended, or has ended in doubt. */
  result?: ValueMap;
}

/**
 * Remembers for one to two minutes which requests have been run. The notes are in the store, so they hold across a
 * restart and among replicas.
 */
export class RecentRuns {
  private readonly sweeper = setInterval(
    () => void (this.sweeping = this.sweep().catch(this.options.onError)),
    MINUTE_MS,
  ).unref();
  private sweeping: Promise<void> | undefined;

  constructor(
    private readonly store: Store,
    private readonly options: LimitOptions & { readonly onError: (error: unknown) => void },
  ) {}

  /**
   * Runs `task`, unless the delivery repeats the latest run under its key: then it resolves to what was kept of that one's
   * result. A run is forgotten if `keep` gives nothing, or if it fails in a way that shows that it had no effect.
   */
  async once<T extends ValueMap>(
    { key, requestId, content }: Delivery,
    task: () => Promise<T>,
    keep: (result: T) => T | undefined,
  ): Promise<T> {
    const name = hash('sha256', key, 'hex').slice(0, 32);
    const run: Run = { id: randomUUID(), requestId: digestOf(requestId), digest: digestOf(content) };
    const earlier = await this.claim(name, run);
    if (earlier) return earlier as T;

    let ended: Partial<Run> | undefined;
    try {
      const result = await task();
      const kept = keep(result);
      ended = kept && { result: kept };
      return result;
    } catch (error) {
      if (isUnanswered(error)) ended = {};
      throw error;
    } finally {
      // If this fails, the claim stays, and a second delivery is told that the outcome is not known.
      const end = (noted: Run | undefined): Run | undefined =>
        noted?.id === run.id ? ended && { ...run, isIdReused: noted.isIdReused, ...ended } : noted;
      await this.replace(name, end).catch(() => undefined);
    }
  }

  async close(): Promise<void> {
    clearInterval(this.sweeper);
    await this.sweeping;
  }

  /** Notes a run as begun, or else resolves to the result of the run that it repeats. */
  private async claim(name: string, run: Run): Promise<ValueMap | undefined> {
    const isNew = (noted: Run | undefined): boolean => noted?.digest !== run.digest || noted.isIdReused === true;
    const begin = (noted: Run | undefined): Run | undefined =>
      isNew(noted) ? { ...run, tenant: this.store.tenant, isIdReused: noted?.requestId === run.requestId } : noted;
    for (const deadline = Date.now() + limitOf(this.options, 'upstreamTimeoutMs'); ; await sleep(POLL_MS)) {
      const noted = await this.replace(name, begin);
      if (!noted || isNew(noted)) return undefined;
      if (noted.result) return noted.result;
      if (noted.tenant === undefined || Date.now() > deadline || !(await this.store.isPresent(noted.tenant)))
        throw new BridgeError('timeout', 'this request was delivered before, and may or may not have been performed');
    }
  }

  /** Replaces the note under a name with what `change` makes of it. Resolves to the note as it was. */
  private async replace(name: string, change: (noted: Run | undefined) => Run | undefined): Promise<Run | undefined> {
    const minute = thisMinute();
    const n = `${RUNS}/${minute}/${name}`;
    let noted: Run | undefined;
    const plan = (records: readonly ResolvedRecord[]): Change[] => {
      const { vd } = records[0] ?? {};
      noted = vd === undefined ? undefined : (decodeCbor(Buffer.from(vd, 'base64url'), UNLIMITED) as Run);
      const run = change(noted);
      if (run === noted) return [];
      const removals = records.map((before) => ({ before }));
      return run ? [...removals, { after: { n, vd: encodeCbor(run).toString('base64url') } }] : removals;
    };
    await this.store.update([{ n }, { n: `${RUNS}/${minute - 1}/${name}` }], plan, {});
    return noted;
  }

  /** What cannot be removed now is left for the next time. */
  private async sweep(): Promise<void> {
    const removeAll = (records: readonly ResolvedRecord[]): Change[] => records.map((before) => ({ before }));
    try {
      for (const minute of await this.store.children(RUNS, SWEEP_RECORDS, {})) {
        if (Number(minute) >= thisMinute() - 1) continue;
        const query = { path: `${RUNS}/${minute}`, depth: 0 };
        for (let batch; (batch = await this.store.batch(query, SWEEP_RECORDS)).length > 0;)
          await this.store.update(
            batch.map(({ n }) => ({ n })),
            removeAll,
            {},
          );
      }
    } catch (error) {
      if (!(error instanceof BridgeError)) throw error;
    }
  }
}

function digestOf(content: string | Uint8Array): string {
  return hash('sha256', content, 'base64');
}

function thisMinute(): number {
  return Math.floor(Date.now() / MINUTE_MS);
}
