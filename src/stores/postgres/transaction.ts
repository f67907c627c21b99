import { each, mapped, workOf, type Work } from '../../base/work.js';
import { subjectOf, type Change, type Plan, type Query } from '../../engine/tree.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { checkFitsKey } from '../keys.js';
import { checkStoreFormat } from '../store.js';
import { decodeStored } from '../stored-record.js';
import { Locks } from './locks.js';
import { notify } from './notices.js';
import { findRows, type Row } from './reads.js';
import { inSlicesOn, type Sql, type Statement } from './sql.js';
import { writeRows, type Writes } from './writes.js';

export interface Update {
  readonly queries: readonly Query[];
  readonly plan: Plan;
  /** Those of its queries, and once its plan has run, those of what it writes too. */
  locks: Locks;
}

/** An update is applied, or refused by its plan, or left for later as another transaction has one of its locks. */
export type Outcome = 'applied' | 'contended' | { readonly refusal: unknown };

/** Stores in two schemas of one database do not share locks. */
const LOCK_ID = "hashtextextended(key, 'senml_bridge_records'::regclass::oid::bigint)";

/** Takes locks, and gives the keys of those that it did not get. It reads the format too, to save a round trip. */
function lockStatement(name: string, isMissed: (suffix: string) => string): Statement {
  const text = `
    SELECT format, ARRAY(
      SELECT key FROM unnest($1::text[], $2::boolean[]) AS wanted (key, is_exclusive)
      WHERE CASE WHEN is_exclusive THEN ${isMissed('')} ELSE ${isMissed('_shared')} END
    ) AS missed FROM senml_bridge_meta`;
  return { name, text };
}
const TRY_LOCKS = lockStatement('try-locks', (suffix) => `NOT pg_try_advisory_xact_lock${suffix}(${LOCK_ID})`);
const AWAIT_LOCKS = lockStatement('await-locks', (suffix) => `pg_advisory_xact_lock${suffix}(${LOCK_ID}) IS NULL`);

/**
 * Runs updates inside one transaction, with two-phase locking, which makes them serializable. It waits for locks only
 * at its start and in the order of their keys, so there is no deadlock.
 */
export class Transaction<U extends Update> {
  private readonly outcomes = new Map<U, Outcome>();
  private readonly held = new Locks();
  /** The locks of the contended updates. A later update that conflicts with one does not overtake it. */
  private readonly postponed = new Locks();
  private readonly changed = new Set<string>();

  constructor(private readonly sql: Sql) {}

  /** The outcomes hold once the caller has committed. `mayWait` is for the locks of the first update alone. */
  async run(updates: readonly U[], mayWait: boolean): Promise<Map<U, Outcome>> {
    if (mayWait) await this.lock(updates.slice(0, 1), AWAIT_LOCKS);
    await this.lock(updates, TRY_LOCKS);
    let rest = updates;
    while ((rest = rest.filter((update) => this.mayRun(update))).length > 0) {
      await this.runTogether(independent(rest));
      rest = rest.filter((update) => !this.outcomes.has(update));
    }
    await notify(this.sql, this.changed);
    return this.outcomes;
  }

  /** Updates that do not conflict share one read and one write. */
  private async runTogether(updates: readonly U[]): Promise<void> {
    const found = await findRows(
      this.sql,
      updates.map(({ queries }) => queries),
    );
    const planned = new Map<U, Writes>();
    for (const [index, update] of updates.entries()) {
      try {
        planned.set(update, await inSlicesOn(this.sql, writesOf(update, found[index] ?? [])));
      } catch (refusal) {
        this.outcomes.set(update, { refusal });
      }
    }
    // A plan may write what it has not read, such as an index. An update that conflicts only by that runs again.
    const ready = independent([...planned.keys()]);
    await this.lock(ready, TRY_LOCKS);
    const applied = ready.filter((update) => this.mayRun(update));
    for (const update of applied) this.outcomes.set(update, 'applied');
    const writes = applied.flatMap((update) => planned.get(update) ?? []);
    await writeRows(this.sql, writes);
    for (const { changes } of writes)
      await inSlicesOn(
        this.sql,
        each(changes, (change) => this.changed.add(subjectOf(change).n)),
      );
  }

  private async lock(updates: readonly U[], statement: Statement): Promise<void> {
    const wanted = updates.reduce((all, { locks }) => all.include(locks), new Locks()).without(this.held);
    if (wanted.modes.size === 0) return;
    const keys = [...wanted.modes.keys()].sort();
    const values = [keys, keys.map((key) => wanted.modes.get(key))];
    const [result] = await this.sql<{ format: number; missed: string[] }>(statement, values);
    // A newer release may have converted the store since this one opened it.
    checkStoreFormat(result?.format);
    for (const key of result?.missed ?? []) wanted.modes.delete(key);
    this.held.include(wanted);
  }

  private mayRun(update: U): boolean {
    const { locks } = update;
    if (locks.without(this.held).modes.size === 0 && !this.postponed.conflictsWith(locks)) return true;
    this.postponed.include(locks);
    this.outcomes.set(update, 'contended');
    return false;
  }
}

/** The updates that conflict with none before them. */
function independent<U extends Update>(updates: readonly U[]): U[] {
  const earlier = new Locks();
  return updates.filter(({ locks }) => {
    const isIndependent = !earlier.conflictsWith(locks);
    earlier.include(locks);
    return isIndependent;
  });
}

/** Whatever can refuse an update does so here, before anything of it is written. */
function* writesOf(update: Update, rows: readonly Row[]): Work<Writes> {
  const sequences = new Map<ResolvedRecord, number>();
  yield* each(rows, ({ sequence, record }) => sequences.set(decodeStored(record), Number(sequence)));
  const changes: readonly Change[] = yield* workOf(update.plan, [...sequences.keys()]);
  const written = yield* mapped(changes, subjectOf);
  yield* each(written, ({ n }) => checkFitsKey(n));
  // Only the name counts, and an extension field called `path` must not make a Record pass for a path query.
  update.locks = yield* update.locks.with(yield* mapped(written, ({ n }) => ({ n })));
  return { changes, sequences };
}
