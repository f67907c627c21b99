import { cleanUp } from '../../soak/support/cleanup.js';
import { killRepeatedly } from '../../soak/support/kills.js';
import { Ledger } from '../../soak/support/ledger.js';
import { closeAfterTest, tempDirectory } from '../support/cleanup.js';
import { describePostgres, postgresUrl } from '../support/postgres.js';

function killsLoseNothing(createData) {
  test('no acknowledged patch is lost, and none is half applied', async () => {
    const data = await createData();
    closeAfterTest({ close: cleanUp });
    expect((await killRepeatedly(data, { kills: 3, writers: 8, seed: 8790 })).acknowledged).toBeGreaterThanOrEqual(3);
  });
}

describe('under SIGKILL on LMDB', () => killsLoseNothing(tempDirectory));
describePostgres('under SIGKILL on PostgreSQL', () => killsLoseNothing(postgresUrl));

test('the audit notices a patch that is lost or half applied', async () => {
  const ledger = new Ledger(1);
  let stored;
  await ledger.write(0, { patch: async (_path, pack) => ((stored = pack.filter(({ v }) => v !== null)), 204) });
  ledger.check(stored);
  expect(() => ledger.check([])).toThrow('had patch 1 acknowledged, and the store has 0');
  for (const index of stored.keys()) expect(() => ledger.check(stored.toSpliced(index, 1))).toThrow(/half|stamps/);
});
