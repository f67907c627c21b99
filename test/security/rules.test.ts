import { DEMO_FILES, namesOf, startBridge } from '../support/bridge.js';
import { buildSite } from '../support/cse-site.js';
import { describeCseRules, EXCEPT_TEMP, startRuled } from '../support/describe-cse-rules.js';
import { openEvents } from '../support/live.js';
import { application } from '../support/onem2m.js';
import { PROFILES, startCse } from '../support/stand-in-cse/index.js';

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
  describeCseRules(async () => ({ url: (await startCse(profile)).url, admin: profile.admin }));

  test('a CSE that ignores case, or takes an ID for a name, does not get round a rule', async () => {
    const cse = await startCse(profile);
    const { site, app, changes } = await startRuled({ url: cse.url, admin: profile.admin }, EXCEPT_TEMP);
    cse.hook((request, proceed) =>
      proceed({ ...request, to: request.to.replace('TEMP', 'temp').replace(`/${site.ri}`, '/temp') }),
    );
    for (const address of [`${site.ae}/TEMP`, `${site.ae}/${site.ri}/la`]) {
      expect([(await app.retrieve(address)).rsc, (await app.delete(address)).rsc]).toEqual([4103, 4103]);
    }
    expect(await changes()).toEqual([]);
  });

  test("an application's own hook binds forwarded requests too", async () => {
    const cse = await startCse(profile);
    const site = await buildSite(cse.url, profile.admin);
    const bridge = await startBridge({
      cse: cse.url,
      access: (_action, name) => !`/${name}`.startsWith(`${site.temp}/`),
    });
    const app = application(bridge.urls.http, site.originator);
    expect([(await app.delete(`/${site.ri}`)).rsc, (await app.delete(`${site.ae}/empty`)).rsc]).toEqual([4103, 2002]);
  });
});
