import { LABELS } from './cse-site.js';
import { startSite } from './describe-cse-writes.js';
import { openEvents } from './live.js';
import { application } from './onem2m.js';

const GUEST = { 'X-M2M-Origin': 'Cguest' };

/** A CSE that, as ACME does, stores IDs for names and grants single attributes. `peerOf` resolves to its `{ url, admin }`. */
export function describeCseGrants(peerOf) {
  const start = async () => {
    const parts = await startSite(await peerOf(), { pollMs: 50 });
    const { owner, ae, originator } = parts.site;
    const all = { acor: [originator], acop: 63 };
    const policy = async (rn, rules, pvs = [all]) =>
      (await owner.create(ae, 1, { 'm2m:acp': { rn, pv: { acr: [all, ...rules] }, pvs: { acr: pvs } } })).ri;
    return { ...parts, policy };
  };

  describe('a value that the CSE normalises', () => {
    test('is a success for members and policies by name, however often it is sent', async () => {
      const { patch, direct, full, site, policy } = await start();
      const ri = await policy('second', []);
      const pack = [
        { n: 'sensors/mid', vs: `${full('empty')} ${site.csi}/${full('temp')}` },
        { n: 'secret/acpi', vs: full('second') },
      ];
      for (let round = 0; round < 2; round++) expect(await patch(...pack)).toMatchObject({ status: 204, text: '' });
      expect((await direct('sensors')).mid).toEqual([(await direct('empty')).ri, expect.stringContaining(site.ri)]);
      expect((await direct('secret')).acpi).toEqual([ri]);
    });

    test('is undone when a later step fails', async () => {
      const { patch, direct, full } = await start();
      const { mid } = await direct('sensors');
      const reply = await patch({ n: 'sensors/mid', vs: full('empty') }, { n: 'temp/et', vs: '20000101T000000' });
      expect([reply.status, (await direct('sensors')).mid.length]).toEqual([422, mid.length]);
      expect(reply.json.detail).not.toContain('left changed');
    });
  });

  describe('an originator who is granted only `lbl`, `mni` and `mbs`', () => {
    const startAsGuest = async () => {
      const parts = await start();
      const { site, bridge, full, policy } = parts;
      const acpi = [await policy('few', [{ acor: ['Cguest'], acop: 6, aca: ['lbl', 'mni', 'mbs'] }])];
      await site.container('open', { lbl: LABELS, mni: 10, acpi });
      const packOf = (records) => records.map((record) => ({ ...record, n: full(record.n) }));
      return {
        ...parts,
        target: `${site.ae}/open`,
        guest: application(bridge.urls.http, 'Cguest'),
        fetch: (...names) => bridge.fetch('/', packOf(names.map((n) => ({ n }))), GUEST),
        patch: (...records) => bridge.patch('/', packOf(records), GUEST),
      };
    };

    test('gets those in a partial retrieve, and no others', async () => {
      const { guest, target } = await startAsGuest();
      expect((await guest.retrieve(`${target}?atrl=lbl`)).json).toEqual({ 'm2m:cnt': { lbl: LABELS } });
      expect((await guest.retrieve(`${target}?atrl=mni,mbs`)).json).toEqual({ 'm2m:cnt': { mni: 10 } });
      for (const query of ['', '?atrl=ri', '?atrl=lbl+ri'])
        expect((await guest.retrieve(target + query)).rsc).toBe(4103);
    });

    test('gets those in a Fetch, which leaves out the others', async () => {
      const { fetch, full, bridge, target } = await startAsGuest();
      const mni = [{ n: full('open/mni'), v: 10 }];
      expect((await fetch('open/mni', 'open/mbs')).records).toEqual(mni);
      expect((await fetch('open/ri', 'open/mni', 'open/nonsense')).records).toEqual(mni);
      expect([(await fetch('open/ri')).status, (await bridge.get(target, GUEST)).status]).toEqual([403, 403]);
    });

    test('observes them', async () => {
      const { bridge, site, target, full } = await startAsGuest();
      const partial = await openEvents(bridge.urls.http, `${target}?atrl=mni`, { headers: GUEST });
      const fetched = await openEvents(bridge.urls.http, '/', { headers: GUEST, pack: [{ n: full('open/mni') }] });
      const next = async () => [(await partial.next()).json['m2m:cnt'].mni, (await fetched.next()).records[0].v];
      expect(await next()).toEqual([10, 10]);
      await site.owner.update(target, { 'm2m:cnt': { mni: 11 } });
      expect(await next()).toEqual([11, 11]);
    });

    test('patches them, all or none', async () => {
      const { patch, direct, site, policy } = await startAsGuest();
      expect((await patch({ n: 'open/lbl', vs: 'new' }, { n: 'open/mbs', v: 500 })).status).toBe(204);
      expect((await patch({ n: 'open/mni', v: 20 }, { n: 'open/mia', v: 60 })).status).toBe(403);

      const acpi = [await policy('look', [{ acor: ['Cguest'], acop: 2, aca: ['lbl'] }])];
      await site.container('fixed', { acpi });
      const refused = await patch({ n: 'open/lbl', vs: 'undone' }, { n: 'fixed/lbl', vs: 'x' });
      expect([refused.status, refused.json.detail]).toEqual([403, expect.stringMatching(/^record 2 [^;]*$/)]);
      expect(await direct('open')).toMatchObject({ lbl: ['new'], mni: 10, mbs: 500 });
    });
  });
}
