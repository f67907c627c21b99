import { valueToRecord } from '../../src/senml/index.js';
import { filteredBy, post, series, T0 } from '../readings/support.js';
import { startBridge } from './bridge.js';
import { startSite } from './describe-cse-writes.js';

/** What holds of readings and ranges on every CSE. */
export function describeCseReadings(peerOf) {
  async function start(options = {}) {
    const peer = await peerOf();
    const site = await startSite(peer, options);
    const history = async (name, query = '') => {
      const reply = await site.bridge.fetch(`/?${query}`, [{ n: site.full(`${name}/con`) }]);
      return reply.records ?? reply.json;
    };
    return { ...site, url: peer.url, history, send: (pack) => post(site.bridge, site.site.ae, pack) };
  }
  const STORED = { status: 204, text: '' };

  test('a reading becomes an instance with a plain `con`, in containers that are made for it', async () => {
    const { send, history, direct, full } = await start({ newContainerMni: 7 });
    expect(
      await send([
        { bn: 'meter/', n: 'temp', u: 'Cel', v: 21.5 },
        { bn: 'urn:dev:ow:10e2:', n: 'on', vb: true },
      ]),
    ).toMatchObject(STORED);
    expect(await history('meter/temp')).toEqual([
      { n: full('meter/temp/con'), u: 'Cel', t: expect.closeTo(Date.now() / 1000, -2), v: 21.5 },
    ]);
    expect(await history('urn_dev_ow_10e2_on')).toMatchObject([{ vb: true }]);
    expect([String((await direct('meter/temp/la')).con), (await direct('meter/temp')).mni]).toEqual(['21.5', 7]);
  });

  test('time, unit, sum and type come back as sent, and a pack that is sent twice is stored once', async () => {
    const { send, history, full } = await start({ newContainerMni: 100 });
    const pack = [
      valueToRecord('', { a: [1, 'x'] }),
      { v: -1.5e-7, u: '%RH' },
      { v: 1e21, u: 'm/s', s: 12345.5 },
      { v: 0, ut: 60 },
      { s: 57, u: 'kWh' },
      { vs: '21.5' },
      { vs: '' },
      { vs: '{"a":1}' },
      { vs: '007' },
      { vs: '[1, 2]' },
      { vd: '1234' },
      { vb: false },
      { vd: '-_8' },
    ].map((record, index) => ({ ...record, n: 'all', t: T0 + index + 0.1234567 }));
    pack.push({ ...pack[1], u: 'Cel' });
    for (let round = 0; round < 2; round++) expect(await send(pack)).toMatchObject(STORED);
    const read = await history('all');
    expect(read).toHaveLength(pack.length);
    expect(read).toEqual(expect.arrayContaining(pack.map((record) => ({ ...record, n: full('all/con') }))));
  });

  test('two names that would share a container are refused', async () => {
    const { send, site } = await start();
    const { json } = await send([
      { n: 'a:x_y', t: T0, v: 1 },
      { n: 'a_x:y', t: T0 + 1, v: 2 },
    ]);
    expect(json).toMatchObject({ status: 409, record: 2, detail: expect.stringMatching(/record 1 .*a_x_y\/con/) });
    expect((await site.owner.retrieve(`${site.ae}/a_x_y`)).rsc).toBe(4004);
  });

  test('an integer of 64 bits keeps its digits', async () => {
    const { send, bridge, full } = await start();
    expect(await send('[{"n":"empty","v":9223372036854775807}]')).toMatchObject(STORED);
    expect((await bridge.fetch('/', [{ n: full('empty/con') }])).text).toContain('"v":9223372036854775807');
  });

  test.each([
    [422, 'times are in seconds', { n: 'other', t: 1700000000000, v: 1 }],
    [422, 'no container can be called "la"', { n: 'temp/la', v: 1 }],
    [409, 'is no container', { n: 'sensors', v: 1 }],
    [409, 'another value', { n: 'new/deep', t: T0, v: 2 }],
    [413, 'limits.newContainers', { n: 'a/b/c', v: 1 }],
    // The CSE itself refuses this one, after it has taken the first reading.
    [expect.any(Number), 'cannot be created', { n: 'sensors/x', v: 1 }],
  ])('a refusal with %s says "%s" of its Record, and leaves no container', async (status, text, record) => {
    const { send, site } = await start({ limits: { newContainers: 4 } });
    const { json } = await send([{ n: 'new/deep', t: T0, v: 1 }, record]);
    expect(json).toMatchObject({ status, record: 2, detail: expect.stringContaining(text) });
    expect((await site.owner.retrieve(`${site.ae}/new`)).rsc).toBe(4004);
  });

  test('a range gives the whole history, filtered, with late readings and those of others', async () => {
    const { send, history, site, full, url } = await start();
    const now = Math.floor(Date.now() / 1000);
    await site.container('mixed', { mni: 1000 }, ['a', 'b']);
    expect(await send(series('mixed', 40, now - 7200, 180))).toMatchObject(STORED);
    await site.owner.create(`${site.ae}/mixed`, 4, { 'm2m:cin': { con: 'c' } });
    expect(
      await send([-86_400 * 400, -3601, -10, 86_400].map((t) => ({ n: 'mixed', t: now + t, v: t }))),
    ).toMatchObject(STORED);
    const all = await history('mixed');
    expect(all).toHaveLength(47);

    const ranges = [
      { from: now - 3600 },
      { last: 1 },
      { last: 9 },
      { to: now - 3600, last: 2 },
      { to: now - 7000 },
      { from: now + 600 },
      { from: now - 3700, to: now - 3500 },
    ];
    for (const range of ranges) {
      // A bridge that has just started knows nothing of the history.
      const fresh = await startBridge({ cse: url, originator: site.originator, coapPort: null });
      const query = new URLSearchParams(range).toString();
      expect([query, await history('mixed', query)]).toEqual([query, filteredBy(range, all)]);
      expect([query, (await fresh.get(`/${full('mixed/con')}?${query}`)).records]).toEqual([
        query,
        filteredBy(range, all),
      ]);
    }
  });
}
