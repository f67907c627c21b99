import { describeCseGrants } from '../../support/describe-cse-grants.js';
import { startSite } from '../../support/describe-cse-writes.js';
import { acme, DROP, om2m, refusal, startCse } from '../../support/stand-in-cse/index.js';

describeCseGrants(async () => ({ url: (await startCse()).url, admin: acme.admin }));

async function start(profile = acme) {
  const cse = await startCse(profile);
  const parts = await startSite({ url: cse.url, admin: profile.admin });
  const at = (path) => cse.resources.find(parts.full(path)).resource.attributes;
  /** Makes the CSE store these attributes for the next UPDATE, whatever that asks for. */
  const storeInstead = (attributes) => {
    let isUsed = false;
    cse.hook((request, proceed) => {
      if (request.method !== 'PUT' || isUsed) return proceed();
      isUsed = true;
      return proceed({ ...request, content: { [Object.keys(request.content)[0]]: attributes } });
    });
  };
  return { ...parts, cse, at, storeInstead };
}

test.each([
  ['labels in another order', 'temp/lbl', 'a b', { lbl: ['b', 'a'] }, 204],
  ['a label once for twice', 'temp/lbl', 'a a', { lbl: ['a'] }, 204],
  ['one label as text', 'temp/lbl', 'a', { lbl: 'a' }, 204],
  ['a completed announcement', 'temp/at', '/id-mn', { at: ['/id-mn/cntA1'] }, 204],
  ['one label fewer', 'temp/lbl', 'a b', { lbl: ['a'] }, 502],
  ['one label more', 'temp/lbl', 'a', { lbl: ['a', 'b'] }, 502],
  ['an announcement to another CSE', 'temp/at', '/id-mn', { at: ['/id-mn2/cntA1'] }, 502],
  ['points of access in another order', 'poa', 'http://a http://b', { poa: ['http://b', 'http://a'] }, 502],
])('%s', async (_, n, vs, stored, status) => {
  const { patch, storeInstead } = await start();
  storeInstead(stored);
  expect((await patch({ n, vs })).status).toBe(status);
});

test.each([
  ['another resource', ['empty'], ['temp']],
  ['only one of two', ['empty', 'temp'], ['empty']],
  ['one more', ['empty'], ['empty', 'temp']],
  ['a resource, for a name that leads nowhere', ['nothing'], ['empty']],
])('members are not equivalent if the CSE shows the ID of %s', async (_, sent, stored) => {
  const { patch, storeInstead, full, at } = await start();
  storeInstead({ mid: stored.map(full) });
  expect((await patch({ n: 'sensors/mid', vs: sent.map(full).join(' ') })).status).toBe(502);
  expect(at('sensors').mid).toEqual([at('temp').ri, at('humidity').ri]);
});

test('a new ID stands for a policy that the originator may not read, and the old one does not', async () => {
  const { patch, storeInstead, site, cse, full } = await start();
  const rules = { acr: [{ acor: [site.originator], acop: 63 }] };
  await site.owner.create(site.ae, 1, { 'm2m:acp': { rn: 'closed', pv: rules, pvs: rules } });
  cse.hook(({ to }, proceed) => (to === full('closed') ? refusal(4103, 'no') : proceed()));
  storeInstead({});
  expect((await patch({ n: 'secret/acpi', vs: full('closed') })).status).toBe(502);
  expect((await patch({ n: 'secret/acpi', vs: full('closed') })).status).toBe(204);
});

test('a normalised value whose response was lost is undone', async () => {
  const { patch, cse, full, at } = await start();
  let updates = 0;
  cse.hook(async ({ method }, proceed) => (method === 'PUT' && ++updates === 1 ? (await proceed(), DROP) : proceed()));
  expect((await patch({ n: 'sensors/mid', vs: full('empty') })).status).toBe(502);
  expect(at('sensors').mid).toEqual([at('temp').ri, at('humidity').ri]);
});

test('another order of labels is sent, and undone', async () => {
  const { patch, at } = await start();
  const { lbl } = at('temp');
  const reversed = { n: 'temp/lbl', vs: lbl.toReversed().join(' ') };
  await patch(reversed, { n: 'empty/et', vs: '20000101T000000' });
  expect(at('temp').lbl).toEqual(lbl);
  await patch(reversed);
  expect(at('temp').lbl).toEqual(lbl.toReversed());
});

test('on OM2M, labels are patched in any order and number, and an undo of them ends', async () => {
  const { patch, values, bridge } = await start(om2m);
  for (const vs of ['a b', 'b a', 'solo']) expect((await patch({ n: 'temp/lbl', vs })).status).toBe(204);
  const reply = await patch(
    { n: 'temp/lbl', vs: 'x' },
    { n: 'empty/lbl', vs: 'x' },
    { n: 'humidity/mni', v: null },
    { n: 'et', vs: '20000101T000000' },
  );
  expect([reply.status, await values('temp/lbl'), await values('empty/lbl')]).toEqual([422, [['solo']], [[]]]);
  expect((await bridge.send('/.bridge/health')).json.undo ?? []).toEqual([]);
});
