import { resolvePack } from '../../src/senml/index.js';
import { startBridge } from '../support/bridge.js';
import { tempFile } from '../support/cleanup.js';
import { runCli } from '../support/cli.js';

const instance = (rn, ct, con) => ({ rn, ri: rn, ct, con });
const TREE = {
  'm2m:cnt': {
    ...{ rn: 'temp', ri: 'cnt1', cni: 2, mni: 5 },
    'm2m:cin': [instance('v1', '20260101T000000', '20'), instance('v2', '20260101T000100', '21')],
  },
};

async function bothWays(kind, file, pack) {
  const bridge = await startBridge({ load: [file] });
  const served = await bridge[kind]('/', pack);
  const { status, stdout, stderr } = await runCli([kind, file, tempFile(pack)]);
  return { bridge, served, status, stderr, records: status === 0 ? resolvePack(JSON.parse(stdout)) : undefined };
}

test('a Fetch of a file finds `la`, a resource ID and a history, as it does when the file is served', async () => {
  const pack = [{ n: 'temp/la/con' }, { n: 'cnt1/mni' }, { n: 'temp/con' }];
  const { served, records } = await bothWays('fetch', tempFile(TREE), pack);
  expect([records, records.length]).toEqual([served.records, 4]);
});

test.each([
  ['a read-only attribute', { n: 'temp/cni', v: 9 }],
  ['a value of another type', { n: 'temp/mni', vs: 'many' }],
])('a patch of a file is refused for %s, as it is when the file is served', async (_, record) => {
  const { served, status, stderr } = await bothWays('patch', tempFile(TREE), [record]);
  expect([status, stderr]).toEqual([1, expect.stringContaining(served.json.detail)]);
});

test('a patch of a file prints what the bridge then serves', async () => {
  const { bridge, records } = await bothWays('patch', tempFile(TREE), [{ n: 'cnt1/mni', v: 9 }]);
  const lasting = (all) => all.filter(({ n }) => !n.endsWith('/lt'));
  expect(lasting(records)).toEqual(lasting((await bridge.get('/?lvl=9')).records));
  expect(records).toContainEqual({ n: 'temp/mni', v: 9 });
});
