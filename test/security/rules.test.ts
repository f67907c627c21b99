import { DEMO_FILES, startBridge } from '../support/bridge.js';
import { buildSite, LABELS } from '../support/cse-site.js';
import { openEvents } from '../support/live.js';
import { application } from '../support/onem2m.js';
import { PROFILES, startCse } from '../support/stand-in-cse/index.js';

const namesOf = ({ records }) => records.map(({ n }) => n);

describe('local resources', () => {
  const start = (rules) => startBridge({ load: DEMO_FILES, principals: { anonymous: { rules } } });
  const RULES = { building: 'read', 'building/kitchen': 'none', 'building/kitchen/lamp/state': 'read-write' };

  test('the longest prefix decides, for each Record and by whole segments', async () => {
    const bridge = await start({ ...RULES, 'building/off': 'none' });
    const pack = ['kitchen/lamp/state', 'kitchen/lamp/cnd', 'office/rn'].map((name) => ({ n: `building/${name}` }));
    expect(namesOf(await bridge.fetch('/', pack))).toEqual(['building/kitchen/lamp/state', 'building/office/rn']);
    expect(namesOf(await bridge.get('/building?lvl=9')).filter((name) => name.includes('kitchen'))).toEqual([
      'building/kitchen/lamp/state',
    ]);
    expect((await bridge.get('/2001:db8::2/3311/0')).status).toBe(403);
  });

  test('a write needs its own right, and gives none to read', async () => {
    const bridge = await start({ 'building/kitchen/lamp': 'write', 'building/office': 'read' });
    const app = application(bridge.urls.http, '');
    expect(await app.update('/building/kitchen/lamp', { 'cod:binSh': { state: true } })).toMatchObject({
      rsc: 2004,
      text: '',
    });
    expect((await app.update('/building/office', { 'm2m:ae': { rr: false } })).rsc).toBe(4103);
    expect((await app.retrieve('/building/kitchen/lamp')).rsc).toBe(4103);
  });

  test.each([
    '/building/kitchen/temperature',
    '/cnt-kitchen',
    '/cin-kitchen-3',
    '/cnt-kitchen/la',
    '/-/kitchen/temperature/la',
    '/~/myCSE/cnt-kitchen',
    '//example.net/myCSE/-/kitchen/temperature',
    '/building/%6Bitchen/temperature',
    '/building/office/../kitchen/temperature',
    '/building/office/%2E%2E%2Fkitchen/temperature',
  ])('the address %s does not get round a rule', async (target) => {
    const bridge = await start(RULES);
    const replies = [
      await bridge.send(`${target}?atrl=ri`),
      await bridge.get(target),
      await bridge.send(`${target}?if=oic.if.baseline`),
    ];
    expect(replies.filter(({ status }) => status < 400)).toEqual([]);
  });

  test("nor does a group's fan-out point", async () => {
    const { json } = await (await start(RULES)).send('/building/temperatures/fopt/la?atrl=con');
    expect(json['m2m:agr']['m2m:rsp'].map(({ rsc, pc }) => [rsc, pc['m2m:cin']?.con])).toEqual([
      [4103, undefined],
      [2000, '19.5'],
    ]);
  });

  test('an observer hears only of what it may read', async () => {
    const bridge = await start(RULES);
    const events = await openEvents(bridge.urls.http, '/building/kitchen/lamp');
    await events.next();
    await bridge.engine.patch('/', [{ n: 'building/kitchen/lamp/lbl', vs: 'hidden' }]);
    await bridge.engine.patch('/', [{ n: 'building/kitchen/lamp/state', vb: true }]);
    expect((await events.next()).records).toEqual([{ n: 'building/kitchen/lamp/state', vb: true }]);
  });

  test("the bridge's own routes are names too", async () => {
    const [restricted, operator] = [await start(RULES), await start({ '.bridge': 'read' })];
    expect((await restricted.send('/.bridge/metrics')).status).toBe(403);
    expect((await restricted.send('/.bridge/health')).json).toEqual({ status: 'ok' });
    expect((await restricted.send('/.well-known/core')).text).not.toMatch(/kitchen|2001/);
    expect((await operator.send('/.bridge/metrics')).status).toBe(200);
    expect((await operator.send('/.bridge/health')).json).toMatchObject({ store: { status: 'ok' } });
  });
});

describe.each(PROFILES.map((profile) => [profile.name, profile]))('in front of %s', (_name, profile) => {
  /** Rules are given below the site's AE, where `.` is the AE itself. */
  async function start(rules) {
    const cse = await startCse(profile);
    const site = await buildSite(cse.url, 'CAdmin');
    const full = Object.entries(rules).map(([path, grant]) => [path === '.' ? site.ae : `${site.ae}/${path}`, grant]);
    const principals = { anonymous: { originator: site.originator, rules: Object.fromEntries(full) } };
    const bridge = await startBridge({ cse: cse.url, principals });
    const built = cse.requests.length;
    const writes = () => cse.requests.slice(built).filter(({ method }) => method !== 'GET');
    return { cse, site, bridge, writes, app: application(bridge.urls.http, site.originator) };
  }
  const EXCEPT_TEMP = { '.': 'read-write', temp: 'none' };
  const create = (app, target, ty, body) =>
    app.request('POST', target, body, { 'Content-Type': `application/json;ty=${ty}` });

  test('no address of a resource gets round its rule, on any route', async () => {
    const { site, bridge, app, writes } = await start(EXCEPT_TEMP);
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
      expect([address, replies.filter(({ status }) => status < 400 || status >= 500)]).toEqual([address, []]);
    }
    expect(writes()).toEqual([]);
  });

  test('nor does a CSE that ignores case, or takes an ID for a name', async () => {
    const { cse, site, app, writes } = await start(EXCEPT_TEMP);
    cse.hook((request, proceed) =>
      proceed({ ...request, to: request.to.replace('TEMP', 'temp').replace(`/${site.ri}`, '/temp') }),
    );
    for (const address of [`${site.ae}/TEMP`, `${site.ae}/${site.ri}/la`]) {
      expect([(await app.retrieve(address)).rsc, (await app.delete(address)).rsc]).toEqual([4103, 4103]);
    }
    expect(writes()).toEqual([]);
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
    const { site, app } = await start({ 'temp/lbl': 'read', 'temp/mni': 'write' });
    expect((await app.retrieve(site.temp)).json).toEqual({ 'm2m:cnt': { lbl: LABELS } });
    expect((await app.update(site.temp, { 'm2m:cnt': { mni: 9 } })).json).toEqual({ 'm2m:cnt': { lbl: LABELS } });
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
    const { site, app, writes } = await start(EXCEPT_TEMP);
    const replies = await Promise.all([
      app.delete(site.ae),
      app.delete(`${site.ae}/sensors/fopt`),
      app.update(`${site.ae}/empty?arp=../temp`, { 'm2m:cnt': { mni: 1 } }),
      app.update(`${site.ae}?fu=4&ty=3`, { 'm2m:cnt': { mni: 1 } }),
      app.retrieve(`${site.ae}/empty?rt=1`),
      create(app, site.ae, 23, { 'm2m:sub': { rn: 'spy', nu: ['Cspy'] } }),
      create(app, `${site.ae}/empty`, 65, { 'm2m:actr': { rn: 'act', orc: site.ri } }),
    ]);
    expect([replies.map(({ rsc }) => rsc), writes()]).toEqual([replies.map(() => 4103), []]);
  });

  test('a rule on one instance holds for `la` and the history', async () => {
    const { site, bridge, app } = await start({ '.': 'read', 'temp/v2': 'none' });
    expect((await app.retrieve(`${site.temp}/la?atrl=con`)).rsc).toBe(4103);
    expect((await bridge.fetch('/', [{ n: `${site.temp.slice(1)}/con` }])).status).toBe(403);
    expect((await app.retrieve(`${site.temp}/v1?atrl=con`)).json).toEqual({ 'm2m:cin': { con: '21.5' } });
  });

  test('a sensor can be allowed to add readings and nothing else', async () => {
    const { site, bridge, app } = await start({ 'temp/la/con': 'write' });
    expect(await create(app, site.temp, 4, { 'm2m:cin': { con: '23' } })).toMatchObject({ rsc: 2001, text: '' });
    expect((await bridge.patch('/', [{ n: `${site.temp.slice(1)}/la/con`, vs: '24' }])).status).toBe(204);
    expect((await app.delete(`${site.temp}/la`)).rsc).toBe(4103);
  });

  test("an application's own hook binds forwarded requests too", async () => {
    const cse = await startCse(profile);
    const site = await buildSite(cse.url, 'CAdmin');
    const bridge = await startBridge({
      cse: cse.url,
      access: (_action, name) => !`/${name}`.startsWith(`${site.temp}/`),
    });
    const app = application(bridge.urls.http, site.originator);
    expect([(await app.delete(`/${site.ri}`)).rsc, (await app.delete(`${site.ae}/empty`)).rsc]).toEqual([4103, 2002]);
  });
});
