import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PostgresStore } from '../../../src/stores/postgres/postgres-store.js';
import { closeAfterTest, tempDirectory } from '../../support/cleanup.js';
import { eventually } from '../../support/live.js';
import { describePostgres, openPostgres, postgresUrl } from '../../support/postgres.js';
import { filled } from '../../support/trees.js';

const PGBOUNCER = ['/usr/sbin', ...(process.env.PATH ?? '').split(':')]
  .map((directory) => join(directory, 'pgbouncer'))
  .find(existsSync);
const NOBODY = { uid: 65534, gid: 65534 };

/** The URL of an empty schema behind PgBouncer, which listens on a Unix socket. */
async function behindPooler(settings) {
  const { hostname, port, username, password, pathname, searchParams } = new URL(await postgresUrl());
  const directory = tempDirectory();
  // PgBouncer does not run as root.
  const owner = process.getuid() === 0 ? NOBODY : undefined;
  if (owner) chownSync(directory, owner.uid, owner.gid);
  const login = `user=${username}` + (password && ` password=${decodeURIComponent(password)}`);
  const server = `host=${hostname} port=${port || 5432} dbname=${pathname.slice(1)} ${login}`;
  const lines = [
    ...['[databases]', `pooled = ${server} connect_query='SET ${searchParams.get('options').slice(2)}'`],
    ...['[pgbouncer]', `unix_socket_dir = ${directory}`, 'auth_type = any', 'server_reset_query =', ...settings],
  ];
  writeFileSync(join(directory, 'ini'), lines.join('\n'));
  const child = spawn(PGBOUNCER, [join(directory, 'ini')], { ...owner, stdio: 'ignore' });
  const exited = once(child, 'exit');
  closeAfterTest({ close: () => (child.kill('SIGKILL'), exited) });
  await eventually(() => expect(existsSync(join(directory, '.s.PGSQL.6432'))).toBe(true));
  return `postgres://bridge@localhost:6432/pooled?host=${directory}`;
}

describePostgres('a pooler', () => {
  const withPooler = PGBOUNCER ? test : test.skip;

  withPooler.each([
    ['the latest session first', []],
    ['its sessions in turn', ['server_round_robin = 1', 'min_pool_size = 4']],
    ['a single session', ['default_pool_size = 1']],
  ])('in transaction mode that lends %s is refused by name', async (_way, settings) => {
    const url = await behindPooler(['pool_mode = transaction', ...settings]);
    for (let attempt = 0; attempt < 3; attempt++)
      await expect(PostgresStore.open(url)).rejects.toThrow(/pooler in transaction mode.*pool_mode to session/);
  });

  withPooler('in session mode works', async () => {
    const store = await filled(await openPostgres(await behindPooler(['pool_mode = session'])), [{ n: 'd/a', v: 1 }]);
    expect(await store.select([{ n: 'd/a' }], {})).toEqual([{ n: 'd/a', v: 1 }]);
  });
});
