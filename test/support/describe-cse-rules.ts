import { namesOf, startBridge } from './bridge.js';
import { closeAfterTest } from './cleanup.js';
import { buildSite, LABELS } from './cse-site.js';
import { application } from './onem2m.js';

export const EXCEPT_TEMP = { '.': 'read-write', temp: 'none' };
const SOON = new Date(Date.now() + 86_400_000).toISOString().replace(/[-:]|\..*/g, '');

const create = (app, target, ty, body) =>
  app.request('POST', target, body, { 'Content-Type': `application/json;ty=${ty}` });

/** A bridge with one principal, whose rules are given below a new site's AE. `.` is the AE itself. */
export async function startRuled({ url, admin }, rules, originator = undefined) {
  const site = closeAfterTest(await buildSite(url, admin));
  const prefixOf = (path) => ({ '/': '/', '.': site.ae })[path] ?? `${site.ae}/${path}`;
  const full = Object.fromEntries(Object.entries(rules).map(([path, grant]) => [prefixOf(path), grant]));
  const bridge = await startBridge({
    cse: url,
    principals: { anonymous: { originator: originator ?? site.originator, rules: full } },
  });
  const state = async () => {
    const paths = ['', '/temp', '/temp/la', '/empty', '/spy', '/empty/act'];
    return Promise.all(paths.map(async (path) => (await site.owner.retrieve(site.ae + path)).text));
  };
  const before = await state();
  /** The resources that are no longer as they were built. */
  const changes = async () => (await state()).filter((text, index) => text !== before[index]);
  return { site, bridge, changes, app: application(bridge.urls.http, site.originator) };
}

/** The access rules in front of any CSE. `reach` resolves to its `{ url, admin }`. */
export function describeCseRules(reach) {
  const start = async (...args) => startRuled(await reach(), ...args);

  test('no address of a resource gets round its rule, on any route', async () => {
    const { site, bridge, app, changes } = await start(EXCEPT_TEMP);
    const { temp, ri, csi, spi, name, ae } = site;
    const latest = (await site.owner.retrieve(`${temp}/la`)).json['m2m:cin'].ri;
    const addresses = [
      ...[
        temp,
        `${temp}/`,
        `${temp}/la`,
        `/${ri}`,
        `/${ri}/la`,
        `/${latest}`,
        `/-/${name}/temp`,
        `/~${csi}${temp}`,
        `/~${csi}/${ri}`,
      ],
      ...[`${csi}/${ri}`, `/_${spi.slice(1)}${csi}/-/${name}/temp`, `${ae}/%74emp`, `${ae}/%2574emp`, `${ae}/temp%00`],
      ...[`${ae}/empty/../temp`, `${ae}/empty/%2e%2e/temp`, `${ae}/empty%2F..%2Ftemp`, `${ae}//temp`],
      ...[`${ae}/TEMP`, `${ae}/${ri}`, `${ae}/empty/${ri}`, `${ae}/temp%20`, `${ae}/temp/latest`],
    ];
    for (const address of addresses) {
      const replies = await Promise.all([
        app.retrieve(address),
        app.retrieve(`${address}?atrl=ri`),
        bridge.get(address),
        app.update(address, { 'm2m:cnt': { mni: 1 } }),
        app.delete(address),
        create(app, address, 4, { 'm2m:cin': { con: 'x' } }),
      ]);
      // OM2M itself fails on a `%` in a name.
      const failsAlone = (await site.owner.retrieve(address)).status >= 500;
      expect([address, replies.filter(({ status }) => status < 400 || (status >= 500 && !failsAlone))]).toEqual([
        address,
        [],
      ]);
    }
    expect(await changes()).toEqual([]);
  });

  test('what is allowed works, also by resource ID', async () => {
    const { site, bridge, app } = await start({ temp: 'read-write' });
    expect((await app.retrieve(`/${site.ri}/la`)).json['m2m:cin'].con).toBe('22.5');
    expect((await app.update(`/${site.ri}`, { 'm2m:cnt': { mni: 9 } })).json['m2m:cnt'].mni).toBe(9);
    expect((await create(app, site.temp, 4, { 'm2m:cin': { rn: 'new', con: '23' } })).json['m2m:cin'].con).toBe('23');
    expect((await bridge.patch(site.temp, [{ n: `${site.temp.slice(1)}/mni`, v: 8 }])).status).toBe(204);
    expect((await app.delete(`${site.temp}/new`)).rsc).toBe(2002);
  });

  test('a forwarded request is judged Record by Record, and so is its response', async () => {
    const { site, app } = await start({ 'temp/lbl': 'read', 'temp/mni': 'write', 'temp/con': 'write' });
    expect((await app.retrieve(site.temp)).json).toEqual({ 'm2m:cnt': { lbl: LABELS } });
    // OM2M answers an UPDATE with the modified attributes alone.
    const showsLabels = 'lbl' in (await site.owner.update(site.temp, { 'm2m:cnt': { mni: 11 } })).json['m2m:cnt'];
    const { rsc, json } = await app.update(site.temp, { 'm2m:cnt': { mni: 9 } });
    expect([rsc, json]).toEqual([2004, showsLabels ? { 'm2m:cnt': { lbl: LABELS } } : undefined]);
    expect((await app.update(site.temp, { 'm2m:cnt': { mni: 8, lbl: ['x'] } })).rsc).toBe(4103);
  });

  test('children, members and discovery show nothing of an exception', async () => {
    const { site, bridge, app } = await start(EXCEPT_TEMP);
    const children = await app.retrieve(`${site.ae}?rcn=4`);
    expect([children.text.includes('humidity'), children.text.includes('unit:Cel')]).toEqual([true, false]);
    expect(namesOf(await bridge.get(`${site.ae}?lvl=2`)).filter((name) => name.includes('/temp/'))).toEqual([]);
    const members = (await app.retrieve(`${site.ae}/sensors/fopt/la`)).json['m2m:agr']['m2m:rsp'];
    expect(members.map(({ rsc, pc }) => [rsc, pc['m2m:cin']?.con])).toEqual([
      [4103, undefined],
      [2000, '40'],
    ]);
    for (const query of ['fu=1', 'rcn=6', 'rcn=4&lbl=unit:Cel'])
      expect((await app.retrieve(`${site.ae}?${query}`)).rsc).toBe(4103);
  });

  test('nothing that would reach an exception by other means is sent', async () => {
    const { site, app, changes } = await start(EXCEPT_TEMP);
    const replies = await Promise.all([
      app.delete(site.ae),
      app.delete(`${site.ae}/sensors/fopt`),
      app.delete(`${site.ae}/sensors/foptx`),
      app.update(site.ae, { 'm2m:ae': { et: '20990101T000000' } }),
      create(app, `${site.ae}/empty`, 4, { 'm2m:actr': { rn: 'act', orc: site.ri } }),
      app.update(`${site.ae}/empty?arp=../temp`, { 'm2m:cnt': { mni: 1 } }),
      app.update(`${site.ae}?fu=4&ty=3`, { 'm2m:cnt': { mni: 1 } }),
      app.retrieve(`${site.ae}/empty?rt=1`),
      create(app, site.ae, 23, { 'm2m:sub': { rn: 'spy', nu: ['Cspy'] } }),
      create(app, `${site.ae}/empty`, 65, { 'm2m:actr': { rn: 'act', orc: site.ri } }),
    ]);
    expect([replies.map(({ rsc }) => rsc), await changes()]).toEqual([replies.map(() => 4103), []]);
  });

  test('a rule on one instance holds for `la` and the history', async () => {
    const { site, bridge, app } = await start({ '.': 'read', 'temp/v2': 'none' });
    expect((await app.retrieve(`${site.temp}/la?atrl=con`)).rsc).toBe(4103);
    expect((await bridge.fetch('/', [{ n: `${site.temp.slice(1)}/con` }])).status).toBe(403);
    expect((await app.retrieve(`${site.temp}/v1?atrl=con`)).json).toEqual({ 'm2m:cin': { con: '21.5' } });
  });

  test.each([
    ['one instance', { temp: 'read-write', 'temp/v0': 'read' }],
    ['the history', { temp: 'read-write', 'temp/con': 'read' }],
  ])('a rule on %s holds against eviction and deletion', async (_what, rules) => {
    const { site, bridge, app, changes } = await start(rules);
    const replies = await Promise.all([
      ...[{ mni: 1 }, { mbs: 4 }, { mia: 1 }, { disr: true }].map((cnt) => app.update(site.temp, { 'm2m:cnt': cnt })),
      bridge.patch('/', [{ n: `${site.temp.slice(1)}/mni`, v: 1 }]),
      ...['v0', 'ol'].map((instance) => app.delete(`${site.temp}/${instance}`)),
      create(app, site.temp, 4, { 'm2m:cin': { con: 'x' } }),
    ]);
    expect([replies.map(({ status }) => status), await changes()]).toEqual([replies.map(() => 403), []]);
    expect((await app.update(site.temp, { 'm2m:cnt': { lbl: ['x'] } })).rsc).toBe(2004);
  });

  test('a rule on the history hides the content of each instance', async () => {
    const { site, app } = await start({ temp: 'read', 'temp/con': 'none' });
    for (const target of ['/v1', '/la', '?rcn=4']) {
      const { rsc, text } = await app.retrieve(site.temp + target);
      expect([rsc, text.includes('"con"')]).toEqual([2000, false]);
    }
  });

  test('no change of policy can open an exception', async () => {
    const { site, bridge, app, changes } = await start(EXCEPT_TEMP);
    const everyone = { acr: [{ acor: ['all'], acop: 63 }] };
    const replies = await Promise.all([
      app.update(site.ae, { 'm2m:ae': { acpi: [`${site.ae.slice(1)}/owner`] } }),
      bridge.patch('/', [{ n: `${site.ae.slice(1)}/acpi`, vs: `${site.ae.slice(1)}/owner` }]),
      app.update(`${site.ae}/owner`, { 'm2m:acp': { pv: everyone } }),
      app.delete(`${site.ae}/owner`),
    ]);
    expect([replies.map(({ status }) => status), await changes()]).toEqual([replies.map(() => 403), []]);
    expect((await app.delete(`${site.ae}/humidity`)).rsc).toBe(2002);
  });

  test("no refusal and no Link tells the structured path of another's resource ID", async () => {
    const { site, bridge, app } = await start({ byId: 'read' });
    await site.owner.create(site.ae, 9, { 'm2m:grp': { rn: 'byId', mt: 3, mnm: 10, mid: [site.ri] } });
    const id = `/${site.ri}`;
    const refusals = [
      app.retrieve(id),
      app.retrieve(`${id}?atrl=lbl`),
      app.retrieve(`${id}?fu=1`),
      app.delete(id),
      bridge.get(id),
    ];
    for (const { status, text } of await Promise.all(refusals))
      expect([status, text.includes('temp')]).toEqual([403, false]);
    // Some CSEs put the structured address into `mid` themselves.
    if ((await site.owner.retrieve(`${site.ae}/byId`)).text.includes('temp')) return;
    for (const query of ['?if=oic.if.ll', '?if=oic.if.b', '/fopt'])
      expect((await bridge.send(`${site.ae}/byId${query}`)).text).not.toContain('temp');
  });

  test('a sensor can be allowed to add readings and nothing else', async () => {
    const { site, bridge, app } = await start({ 'temp/la/con': 'write' });
    expect(await create(app, site.temp, 4, { 'm2m:cin': { con: '23' } })).toMatchObject({ rsc: 2001, text: '' });
    expect((await bridge.patch('/', [{ n: `${site.temp.slice(1)}/la/con`, vs: '24' }])).status).toBe(204);
    expect((await app.delete(`${site.temp}/la`)).rsc).toBe(4103);
  });

  test('a group as a collection shows and changes nothing of an exception', async () => {
    const { site, bridge, changes } = await start(EXCEPT_TEMP);
    const group = `${site.ae}/sensors`;
    const shown = namesOf(await bridge.get(`${group}?lvl=1`));
    expect([/humidity/, /temp/].map((member) => shown.some((name) => member.test(name)))).toEqual([true, false]);
    const batch = await bridge.send(`${group}?if=oic.if.b`);
    expect([batch.status, batch.json.map(({ rep }) => rep)]).toEqual([403, [{}, { con: '40' }]]);

    const body = [{ href: site.temp, rep: { con: 'x' } }];
    const writes = [
      await bridge.send(`${group}?if=oic.if.b`, {
        method: 'POST',
        headers: { 'Content-Type': 'application/json' },
        body,
      }),
      await bridge.patch(group, [{ n: `${site.temp.slice(1)}/la/con`, vs: 'x' }]),
      await bridge.send(`/${site.ri}?if=oic.if.a`, { method: 'POST', body: { con: 'x' } }),
    ];
    // A member that the group lists by its ID does not go by a name that the caller may not know.
    const isListedById = !(await site.owner.retrieve(group)).text.includes('/temp');
    const statuses = [isListedById ? 404 : 403, 403, 403];
    expect([writes.map(({ status }) => status), await changes()]).toEqual([statuses, []]);
  });

  test('a patch cannot make an exception expire with its parent', async () => {
    const { site, bridge } = await start(EXCEPT_TEMP);
    const expire = async (path) => (await bridge.patch('/', [{ n: `${path.slice(1)}/et`, vs: SOON }])).status;
    expect([await expire(site.ae), await expire(`${site.ae}/empty`)]).toEqual([403, 204]);
  });

  test.each([
    ['is read', EXCEPT_TEMP],
    ['streams through', { '/': 'read-write' }],
  ])('no header or parameter of a request that %s names another originator', async (_how, rules) => {
    const { site, bridge } = await start(rules, 'Cstranger');
    const app = application(bridge.urls.http, '');
    const { originator } = site;
    const replies = await Promise.all([
      ...['X_M2M_Origin', 'X-M2M-Origin2', 'X-M2M-From', 'From', 'fr'].map((header) =>
        app.retrieve(`${site.ae}/secret`, { [header]: originator }),
      ),
      ...['fr', 'from', 'originator', 'X-M2M-Origin'].map((key) =>
        app.retrieve(`${site.ae}/secret?${key}=${originator}`),
      ),
      app.retrieve(`${site.ae}/secret`, { 'X-M2M-VSI': `X-M2M-Origin: ${originator}` }),
      app.retrieve(`${site.ae}/secret`, { 'X-M2M-Origin': originator, Connection: 'X-M2M-Origin' }),
    ]);
    expect((await site.owner.retrieve(`${site.ae}/secret`)).text).toContain('m2m:cnt');
    expect(replies.map(({ text }) => text.includes('m2m:cnt'))).toEqual(replies.map(() => false));
  });
}
