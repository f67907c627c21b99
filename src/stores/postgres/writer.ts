import { BridgeError } from '../../base/error.js';
import { subjectOf, type Plan, type Query } from '../../engine/tree.js';
import { recordKey } from '../keys.js';
import { decodeStored } from '../stored-record.js';
import type { Link } from './link.js';
import { notify } from './notices.js';
import { findRows, nextSequence, putRows, removeRows, type Placed, type Row } from './rows.js';
import { beginWriting, checkFormat } from './schema.js';
import type { Sql } from './sql.js';

const MOST_WAITING = 10_000;
const LONGEST_WAIT_MS = 30_000;
/** After this long, a transaction takes no more updates, so that other replicas get their turn. */
const TURN_MS = 50;

interface Update {
  readonly queries: readonly Query[];
  readonly plan: Plan;
  readonly since: number;
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
}

interface Writes {
  readonly names: string[];
  readonly removed: number[];
  readonly put: Placed[];
  /** The sequence number for the next new Record after these. */
  readonly next: number;
}

/** Runs a replica's updates one after another. Those that wait together share a transaction, and so one flush. */
export class Writer {
  private readonly queue: Update[] = [];
  private running: Promise<void> | undefined;

  constructor(private readonly currentLink: () => Link) {}

  update(queries: readonly Query[], plan: Plan): Promise<void> {
    return new Promise((resolve, reject) => {
      const since = performance.now();
      if (this.queue.length >= MOST_WAITING || since - (this.queue[0]?.since ?? since) > LONGEST_WAIT_MS) {
        throw new BridgeError('unavailable', 'too many patches wait for the store');
      }
      this.queue.push({ queries, plan, since, resolve, reject });
      this.running ??= this.drain();
    });
  }

  /** Resolves once every update so far has its outcome. */
  async idle(): Promise<void> {
    await this.running;
  }

  private async drain(): Promise<void> {
    while (this.queue.length > 0) {
      // Even a refusal waits for the commit, as it may rest on an earlier update of the same transaction.
      const outcomes = new Map<Update, () => void>();
      const link = this.currentLink();
      try {
        await link.use(async (sql) => {
          await this.takeTurn(sql, outcomes);
          await commit(sql, link);
        });
        for (const settle of outcomes.values()) settle();
      } catch (error) {
        // If the turn never came, all that waited for it have waited in vain.
        for (const { reject } of outcomes.size > 0 ? outcomes.keys() : this.queue.splice(0)) reject(error);
      }
    }
    this.running = undefined;
  }

  private async takeTurn(sql: Sql, outcomes: Map<Update, () => void>): Promise<void> {
    await beginWriting(sql);
    // A newer release may have converted the store since this one opened it.
    await checkFormat(sql);
    let next = await nextSequence(sql);
    const changed = new Set<string>();
    const end = performance.now() + TURN_MS;
    for (let update; performance.now() < end && (update = this.queue.shift());) {
      const { queries, plan, resolve, reject } = update;
      outcomes.set(update, resolve);
      const rows = await findRows(sql, queries);
      let writes;
      try {
        writes = writesOf(plan, rows, next);
      } catch (refusal) {
        outcomes.set(update, () => reject(refusal));
        continue;
      }
      await removeRows(sql, writes.removed);
      await putRows(sql, writes.put);
      for (const name of writes.names) changed.add(name);
      next = writes.next;
    }
    await notify(sql, changed);
  }
}

/** Whatever can refuse an update does so here, before anything of it is written. */
function writesOf(plan: Plan, rows: readonly Row[], next: number): Writes {
  const sequences = new Map(rows.map(({ sequence, record }) => [decodeStored(record), Number(sequence)]));
  const changes = plan([...sequences.keys()]);
  const removed = [];
  const put = [];
  for (const { before, after } of changes) {
    const sequence = (before && sequences.get(before)) ?? next++;
    if (after) put.push({ sequence, key: recordKey(after, sequence), record: after });
    else removed.push(sequence);
  }
  return { names: changes.map((change) => subjectOf(change).n), removed, put, next };
}

async function commit(sql: Sql, link: Link): Promise<void> {
  try {
    await sql({ text: 'COMMIT' });
  } catch (cause) {
    // The server may still be committing. The next link waits for that, so nothing is undone on an outdated read.
    link.cut();
    throw new BridgeError('unavailable', 'the store did not confirm the patch: it is applied whole or not at all', {
      cause,
    });
  }
}
