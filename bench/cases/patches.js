const assert = require('node:assert/strict');
const { open } = require('lmdb');
const { resolvePack } = require('onem2m-senml-bridge/senml');
const { requestText, wireClient } = require('../wire.js');

const HEADERS = { 'Content-Type': 'application/senml-etch+json' };
const NAMES = 1000;

exports.run = async (bench) => {
  const bridge = await bench.serve();
  const send = wireClient(bench, bridge.origin);
  const bare = open({ path: bench.directory(), noSubdir: false, overlappingSync: false, encoding: 'string' });
  bench.defer(() => bare.close());
  const acknowledged = new Map();
  let count = 0;
  const next = () => ({ n: `site/d${count % NAMES}/value`, v: count++ });

  await bench.compare('durable one-record patches against bare LMDB commits', {
    async subject() {
      const record = next();
      assert.equal((await send(requestText('PATCH', '/', HEADERS, JSON.stringify([record])))).status, 204);
      acknowledged.set(record.n, record.v);
    },
    async baseline() {
      const record = next();
      assert.ok(await bare.put(record.n, JSON.stringify(record)));
    },
    atLeast: 0.3,
    orRate: 5000,
    clients: 64,
  });
  const stored = resolvePack(await bridge('GET', '/site?lvl=1', { Accept: 'application/senml+json' }));
  assert.deepEqual(new Map(stored.map(({ n, v }) => [n, v])), acknowledged);
};
