import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { openDurableStore } from '../../src/config/open-store.js';
import { parseJson } from '../../src/formats/json.js';
import { reserveSequenceNumbers } from '../../src/stores/sequence-numbers.js';
import { startBridge } from '../support/bridge.js';
import { closeAfterTest, tempDirectory } from '../support/cleanup.js';
import { eventually } from '../support/live.js';
import { application } from '../support/onem2m.js';
import { describePostgres, postgresUrl, runSql } from '../support/postgres.js';
import { startCse } from '../support/stand-in-cse/index.js';
import { Resource } from '../support/stand-in-cse/resources.js';
import { contentOf } from '../support/stored.js';

const fixture = (...path) => readFileSync(join(__dirname, '../fixtures/format-1', ...path));

/** The stand-in as it was when the bridge was killed. */
async function restoredCse(kind) {
  const cse = await startCse();
  const { byId } = cse.resources;
  for (const content of JSON.parse(fixture(kind, 'cse.json'))) {
    const [[root, attributes]] = Object.entries(content);
    const resource = new Resource(root, attributes, byId.get(attributes.pi), 'Cmeter');
    resource.parent.children.set(attributes.rn, resource);
    byId.set(attributes.ri, resource);
  }
  return cse;
}

function opensWhole(kind, restore) {
  const written = parseJson(fixture(kind, 'records.json').toString());

  test('has every Record in its order, and new ones follow them', async () => {
    const data = await restore();
    expect(await contentOf(data)).toEqual(written);
    const store = closeAfterTest(await openDurableStore(data, {}));
    expect(await reserveSequenceNumbers(store, 'sensor', 1)).toBe(1000);
    await store.update([], () => [{ after: { n: 'a/new', v: 1 } }], {});
    expect((await store.select([{ path: '', depth: Infinity }], {})).map(({ n }) => n)).toEqual([
      ...written.map(({ n }) => n).filter((n) => !n.startsWith('.')),
      'a/new',
    ]);
  });

  test('serves its history, its oneM2M addresses and its OCF device', async () => {
    const bridge = await startBridge({ data: await restore() });
    expect((await bridge.fetch('/', [{ n: 'site/meter/power', t: 1_700_000_060.25 }])).records).toMatchObject([
      { v: 101 },
    ]);
    const latest = await application(bridge.urls.http, 'Ckitchen').retrieve('/cnt-kitchen/la');
    expect(latest.json['m2m:cin'].con).toBe('22.5');
    const ocf = async (target) => (await bridge.send(target, { headers: { Accept: 'application/json' } })).text;
    expect(await ocf('/oic/d')).toContain(written.find(({ n }) => n === '.bridge/ocf/device/di').vs);
    expect(await ocf('/oic/res')).toContain('/room/heating');
  });

  test('has its unfinished patch undone', async () => {
    const cse = await restoredCse(kind);
    const at = (rn) => cse.resources.find(`cse-in/meter/${rn}`).resource;
    const state = () => [at('power').instances.length, at('energy').attributes.lbl, at('voltage').attributes.mni];
    expect(state()).toEqual([2, ['new'], 20]);

    const bridge = await startBridge({ data: await restore(), cse: cse.url, originator: 'Cmeter' });
    await eventually(() => expect(state()).toEqual([1, ['old'], 10]));
    expect((await bridge.fetch('/', [{ n: 'site/pump/speed' }])).records).toMatchObject([{ v: 2.5 }]);
    expect((await bridge.patch('/', [{ n: 'cse-in/meter/voltage/mni', v: 30 }])).status).toBe(204);
    expect((await bridge.send('/.bridge/health')).json.status).toBe('ok');
  });
}

describe('an LMDB store of format 1', () =>
  opensWhole('lmdb', () => {
    const directory = tempDirectory();
    writeFileSync(join(directory, 'data.mdb'), gunzipSync(fixture('lmdb', 'data.mdb.gz')));
    return directory;
  }));

describePostgres('a PostgreSQL store of format 1', () =>
  opensWhole('postgres', async () => {
    const url = await postgresUrl();
    await runSql(url, fixture('postgres', 'dump.sql').toString());
    return url;
  }),
);
