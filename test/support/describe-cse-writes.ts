import { recordToValue } from '../../src/senml/value.js';
import { startBridge } from './bridge.js';
import { closeAfterTest } from './cleanup.js';
import { buildSite, LABELS, nextInstant, withLabelList } from './cse-site.js';
import { attributesIn } from './stand-in-cse/operations.js';

export const T0 = 1_767_225_600.5;

/** A site on a CSE and a bridge before it. Names are relative to the site's AE, unless they start with `/`. */
export async function startSite({ url, admin }, options = {}) {
  const site = closeAfterTest(await buildSite(url, admin));
  const bridge = await startBridge({ cse: url, originator: site.originator, coapPort: null, ...options });
  const full = (n) => (n.startsWith('/') ? n : `${site.ae}/${n}`).replace(/^\/|\/$/g, '');
  const packOf = (records) => records.map((record) => ({ ...record, n: full(record.n) }));
  const fetch = (...records) => bridge.fetch('/', packOf(records));
  return {
    site,
    bridge,
    full,
    fetch,
    patch: (...records) => bridge.patch('/', packOf(records)),
    values: async (n, t = undefined) => (await fetch({ n, t })).records.map((record) => recordToValue(record)),
    /** A resource's attributes, as a direct client sees them. */
    direct: async (path) => withLabelList(attributesIn((await site.owner.retrieve(`/${full(path)}`)).json)),
    byId: `/${site.ae.split('/')[1]}/:/${site.ri.replace(',', ':2C')}`,
  };
}

/** What holds of patches and histories on every CSE. `keepsTime`: it has time series. */
export function describeCseWrites(peerOf, { keepsTime }) {
  const start = async () => startSite(await peerOf());
  const CHANGED = { status: 204, text: '' };

  test('a patch updates several resources, and adds an instance', async () => {
    const { patch, direct } = await start();
    const pack = [
      { n: 'temp/mni', v: 20 },
      { n: 'temp/lbl', vs: 'a b' },
      { n: 'empty/lbl', vs: 'c' },
      { n: 'empty/la/con', vs: 'first' },
    ];
    expect(await patch(...pack)).toMatchObject(CHANGED);
    expect(await direct('temp')).toMatchObject({ mni: 20, lbl: ['a', 'b'] });
    expect(await direct('empty')).toMatchObject({ lbl: ['c'] });
    expect(await direct('empty/la')).toMatchObject({ con: 'first' });
  });

  test.each([{ v: null }, { vs: '' }])('%j removes a list', async (value) => {
    const { patch, direct } = await start();
    expect(await patch({ n: 'temp/lbl', ...value })).toMatchObject(CHANGED);
    expect((await direct('temp')).lbl ?? []).toEqual([]);
  });

  test('`la/con` adds an instance each time, by either address', async () => {
    const { patch, values, byId } = await start();
    for (const n of ['temp/la/con', `${byId}/la/con`]) expect(await patch({ n, vs: '22.5' })).toMatchObject(CHANGED);
    expect((await values('temp/con')).toSorted()).toEqual(['20.5', '21.5', '22.5', '22.5', '22.5']);
  });

  test('a refusal by the CSE undoes the earlier steps, and names its Record', async () => {
    const { patch, direct } = await start();
    const reply = await patch(
      { n: 'temp/lbl', vs: 'new' },
      { n: 'empty/lbl', vs: 'new' },
      { n: 'temp/la/con', vs: 'new' },
      // Mobius 2 takes a time that has passed, but cannot remove `mbs`. Nor can OM2M, which says that it has.
      { n: 'humidity/et', vs: '20000101T000000' },
      { n: 'humidity/mbs', v: null },
    );
    expect(reply.json.detail).toMatch(/^record (4 .*\/et"\): the CSE answered|5 .*\/mbs"\): the CSE)/);
    expect(reply.json.detail).not.toContain('left changed');
    expect([(await direct('temp')).lbl, (await direct('empty')).lbl ?? []]).toEqual([LABELS, []]);
    expect((await direct('temp/la')).rn).toBe('v2');
  });

  test('a value that the CSE does not keep as it is leaves nothing behind', async () => {
    const { patch, direct, values } = await start();
    const { status } = await patch({ n: 'temp/la/con', vs: 'é1' }, { n: 'temp/lbl', vs: 'é' }, { n: 'rr', vb: false });
    const state = [(await values('temp/con')).toSorted().slice(3), (await direct('temp')).lbl, (await direct('')).rr];
    expect([status, ...state]).toEqual(status === 204 ? [204, ['é1'], ['é'], false] : [502, [], LABELS, true]);
  });

  test('of values that follow each other closely, the last is `la`', async () => {
    const { patch, values } = await start();
    for (const vs of ['a', 'b', 'c', 'd', 'e']) {
      await nextInstant();
      await patch({ n: 'empty/la/con', vs });
      expect(await values('empty/la/con')).toEqual([vs]);
    }
  });

  test('a Fetch of `con` gives the history, and one by time its instance', async () => {
    const { fetch, values } = await start();
    const { records } = await fetch({ n: 'temp/con' });
    // Now and then tinyIoT stamps an instance a second early.
    expect(records.map(({ vs }) => vs).toSorted()).toEqual(['20.5', '21.5', '22.5']);
    const { t } = records[1];
    expect(await values('temp/con', t)).toEqual(records.filter((each) => each.t === t).map(({ vs }) => vs));
    expect([await values('temp/con', T0), await values('empty/con')]).toEqual([[], []]);
  });

  test('a timed Record with `v: null` removes its instance, however often it comes', async () => {
    const { patch, fetch, values, direct } = await start();
    const [{ t }] = (await fetch({ n: 'humidity/con' })).records;
    for (let round = 0; round < 2; round++)
      expect(await patch({ n: 'humidity/con', t, v: null })).toMatchObject(CHANGED);
    expect([await values('humidity/con'), await values('humidity/la/con')]).toEqual([[], []]);
    expect((await direct('temp/la')).rn).toBe('v2');
  });

  test('`lvl` reads a subtree, with a history one level below its container', async () => {
    const { site, bridge, full } = await start();
    await site.owner.create(site.temp, 3, { 'm2m:cnt': { rn: 'inner' } });
    const names = ['temp/mni', 'temp/con', 'temp/v0/con', 'temp/inner/rn'].map(full);
    const found = async (target) => {
      const { records } = await bridge.get(target);
      return names.map((name) => records.filter(({ n }) => n === name).length);
    };
    expect(await found(`${site.ae}?lvl=1`)).toEqual([1, 0, 0, 0]);
    expect(await found(`${site.ae}?lvl=2`)).toEqual([1, 3, 1, 1]);
    expect(await found(`${site.temp}?lvl=1`)).toEqual([1, 3, 1, 1]);
  });

  test.each(keepsTime ? ['empty', 'series'] : ['empty'])(
    'timed Records are added to %s once, however often they come',
    async (name) => {
      const { site, patch, fetch, values } = await start();
      if (keepsTime) await site.owner.create(site.ae, 29, { 'm2m:ts': { rn: 'series' } });
      const n = `${name}/con`;
      const pack = [
        { n, t: T0 + 1.000001, v: 2, u: 'Cel' },
        { n, t: T0, v: 1 },
      ];
      for (let round = 0; round < 3; round++) expect(await patch(...pack)).toMatchObject(CHANGED);
      expect((await fetch({ n })).records).toMatchObject([
        { t: T0, v: 1 },
        { v: 2, u: 'Cel' },
      ]);
      expect(await values(n, T0 + 1.000001)).toEqual([2]);
      expect(await patch({ n: `${name}/la/con`, vs: 'three' })).toMatchObject(CHANGED);
      expect(await values(n)).toEqual([1, 2, 'three']);
    },
  );
}
