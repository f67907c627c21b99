import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { Client } from 'pg';
import { PostgresStore } from '../../src/stores/postgres/postgres-store.js';
import { closeAfterTest } from './cleanup.js';

/** A database in which the tests may create schemas. `node .ci/with-postgres.js npm test` provides one. */
export const POSTGRES_URL = process.env.TEST_POSTGRES_URL;

export const describePostgres = (name, tests) =>
  POSTGRES_URL ? describe(name, tests) : describe.skip(`${name} (needs TEST_POSTGRES_URL)`, tests);

/** Resolves to the rows of a statement, run on a connection of its own. */
export async function runSql(url, text, values = undefined) {
  const client = new Client(url);
  await client.connect();
  return (await client.query(text, values).finally(() => client.end())).rows;
}

/** The URL of an empty schema that goes when the test ends. */
export async function postgresUrl() {
  const schema = `test_${randomUUID().replaceAll('-', '')}`;
  await runSql(POSTGRES_URL, `CREATE SCHEMA ${schema}`);
  closeAfterTest({ close: () => runSql(POSTGRES_URL, `DROP SCHEMA ${schema} CASCADE`) });
  const url = new URL(POSTGRES_URL);
  url.searchParams.set('options', `-csearch_path=${schema}`);
  return url.href;
}

export async function openPostgres(url = undefined, options = {}) {
  return closeAfterTest(await PostgresStore.open(url ?? (await postgresUrl()), options));
}

let reused;

/** The test's one store, emptied. A store for each run of a property would use up the server's connections. */
export async function emptyPostgres() {
  if (!reused) closeAfterTest({ close: () => (reused = undefined) });
  const store = (reused ??= await openPostgres());
  await store.update([{ path: '', depth: Infinity }], (current) => current.map((before) => ({ before })), {});
  return store;
}

/**
 * A way to the server that can fail. Its `state` is `up`, `down` (connections are closed) or `silent` (bytes are
 * dropped). `onSend(bytes)` hears of what has just been sent on to the server.
 */
export async function relayTo(target) {
  const url = new URL(target);
  const address = { host: url.hostname, port: Number(url.port || 5432) };
  const sockets = new Set();
  const server = createServer((near) => {
    if (relay.state === 'down') return near.destroy();
    const far = connect(address);
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from.setNoDelay());
      from.on('error', () => undefined).on('close', () => to.end());
      from.on('data', (bytes) => relay.state === 'up' && to.write(bytes));
    }
    near.on('data', (bytes) => relay.onSend?.(bytes));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  url.host = `127.0.0.1:${server.address().port}`;
  const relay = {
    url: url.href,
    state: 'up',
    onSend: undefined,
    set(state) {
      relay.state = state;
      if (state === 'down') for (const socket of sockets) socket.end();
    },
    close() {
      for (const socket of sockets) socket.destroy();
      return once(server.close(), 'close');
    },
  };
  return closeAfterTest(relay);
}
