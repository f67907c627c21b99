import type { ChangeFeed } from '../../engine/change-feed.js';
import type { Sql } from './sql.js';

// Every replica, the writer too, hears of a commit by NOTIFY. A payload is names, one on each line. An empty one
// stands for more names than are worth sending.

/** PostgreSQL takes payloads of under 8,000 bytes. The longest name that a key holds fits. */
const PAYLOAD_BYTES = 7999;
const MOST_PAYLOADS = 64;

export async function listen(sql: Sql): Promise<void> {
  await sql({ text: 'LISTEN senml_bridge' });
}

/** The notices go out if and when the transaction commits. */
export async function notify(sql: Sql, names: ReadonlySet<string>): Promise<void> {
  const text = "SELECT pg_notify('senml_bridge', payload) FROM unnest($1::text[]) AS payload";
  if (names.size > 0) await sql({ name: 'notify', text }, [payloadsOf(names)]);
}

export function publish(payload: string | undefined, feed: ChangeFeed): void {
  if (payload) feed.publishNames(payload.split('\n'));
  else feed.publishAll();
}

function payloadsOf(names: Iterable<string>): string[] {
  const payloads: string[][] = [];
  let room = 0;
  for (const name of names) {
    const size = Buffer.byteLength(name) + 1;
    if (size > room) {
      if (payloads.push([]) > MOST_PAYLOADS) return [''];
      room = PAYLOAD_BYTES;
    }
    payloads.at(-1)?.push(name);
    room -= size;
  }
  return payloads.map((lines) => lines.join('\n'));
}
