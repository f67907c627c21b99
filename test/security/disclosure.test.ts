import { join } from 'node:path';
import { createBridge } from '../../src/index.js';
import { DEMO_FILES, startBridge } from '../support/bridge.js';
import { buildSite } from '../support/cse-site.js';
import { coapClientOf } from '../support/live.js';
import { application } from '../support/onem2m.js';
import { withToken } from '../support/security.js';
import { refusal, startCse } from '../support/stand-in-cse/index.js';
import { startDevice } from '../support/stand-in-device.js';

const JSON_TYPE = { 'Content-Type': 'application/json' };
const load = [...DEMO_FILES, join(__dirname, '../../config/demo/room.json')];
const start = (rules, more = {}) => startBridge({ load, principals: { anonymous: { rules } }, ...more });
const post = (bridge, target, body) => bridge.send(target, { method: 'POST', headers: JSON_TYPE, body });

describe.each([
  ['local resources', 'room', 'room/heating', async () => ({})],
  ['an OCF device', 'hall/room', 'hall/temp', async () => ({ ocf: { hall: (await startDevice()).url } })],
])('OCF on %s', (_where, room, heating, settings) => {
  test('a batch, discovery and the explorer show nothing of a member that may not be read', async () => {
    const bridge = await start({ '/': 'read-write', [heating]: 'none' }, await settings());
    const batch = await bridge.send(`/${room}?if=oic.if.b`);
    expect([batch.status, batch.json]).toEqual([403, expect.arrayContaining([{ href: `/${heating}`, rep: {} }])]);
    const others = [
      await bridge.get(`/${room}`),
      await bridge.send('/oic/res'),
      await bridge.send('/.well-known/core'),
      await bridge.send(`/.bridge/explorer/children?path=${heating.split('/')[0]}`),
    ];
    expect(others.map(({ status, text }) => [status, text.includes(heating)])).toEqual(others.map(() => [200, false]));
  });

  test('a batch UPDATE is judged for each Property', async () => {
    const bridge = await start({ '/': 'read-write', [`${heating}/temperature`]: 'read' }, await settings());
    const stored = () => bridge.engine.read(heating);
    const before = await stored();
    const items = [{ href: `/${heating}`, rep: { temperature: 7.5 } }];
    expect([(await post(bridge, `/${room}?if=oic.if.b`, items)).status, await stored()]).toEqual([403, before]);
  });

  test('a refusal tells nothing of what is stored to a caller with no right to it', async () => {
    const bridge = await start({ [heating + '/units']: 'write' }, await settings());
    const replies = [
      await bridge.send(`/${heating}?if=oic.if.ll`),
      await post(bridge, `/${heating}?if=oic.if.a`, { temperature: 'warm' }),
      await post(bridge, `/${heating}?if=oic.if.a`, { rt: ['oic.r.temperature'] }),
      await post(bridge, `/${heating}?if=oic.if.a`, { rt: ['oic.r.door'] }),
    ];
    expect(replies.map(({ status }) => status)).toEqual([403, 403, 403, 403]);
    expect((await post(bridge, `/${heating}?if=oic.if.a`, { units: 1 })).json.detail).toContain('must be a string');
  });
});

test("a module class's Property has the rule of its data point", async () => {
  const lamp = 'building/kitchen/lamp';
  const [hidden, readOnly] = [
    await start({ [lamp]: 'read-write', [`${lamp}/state`]: 'none' }),
    await start({ [lamp]: 'read' }),
  ];
  const { json } = await readOnly.send(`/${lamp}?if=oic.if.a`);
  expect(Object.keys(json)).toEqual(['value']);
  expect((await hidden.send(`/${lamp}?if=oic.if.baseline`)).text).not.toMatch(/"value"|"state"/);
  for (const value of [true, false]) expect((await post(hidden, `/${lamp}?if=oic.if.a`, { value })).status).toBe(403);
  expect((await post(readOnly, `/${lamp}?if=oic.if.a`, { value: !json.value })).status).toBe(403);
});

test("a oneM2M UPDATE's refusal tells no type to a caller with no right", async () => {
  const app = application((await start({})).urls.http, '');
  const replies = [
    await app.update('/building/kitchen/lamp', { 'm2m:cnt': {} }),
    await app.update('/cin-kitchen-3', { 'm2m:cin': { con: 'x' } }),
  ];
  expect(replies.map(({ rsc, text }) => [rsc, /binSh|m2m:cin/.test(text)])).toEqual(replies.map(() => [4103, false]));
});

test('an entity tag and If-Match are about only what may be read', async () => {
  const bridge = await start({ 'room/heating': 'read-write', 'room/heating/units': 'write' });
  const { etag } = (await bridge.get('/room/heating')).headers;
  await bridge.engine.patch('/', [{ n: 'room/heating/units', vs: 'F' }]);
  expect((await bridge.get('/room/heating', { 'If-None-Match': etag })).status).toBe(304);
  const patch = (tag) => bridge.patch('/room/heating', [{ n: 'room/heating/units', vs: 'K' }], { 'If-Match': tag });
  expect([(await patch(etag)).status, (await patch('"0000000000007f00"')).status]).toEqual([204, 403]);
});

describe('two principals with one originator', () => {
  async function inFrontOfCse() {
    const cse = await startCse();
    const site = await buildSite(cse.url, 'CAdmin');
    const { originator, ae, temp } = site;
    const [full, part] = [{ '/': 'read-write' }, { [`${temp}/lbl`]: 'read-write', '.bridge': 'read' }].map((rules) =>
      withToken(rules, { originator }),
    );
    const principals = { full: full.settings, part: part.settings, anonymous: { rules: { '.bridge': 'read' } } };
    const bridge = await startBridge({ cse: cse.url, cache: true, principals });
    return { cse, bridge, ae: ae.slice(1), temp: temp.slice(1), full: full.headers, part: part.headers };
  }

  test('share reads and the cache, and not their rights', async () => {
    const { bridge, temp, full, part } = await inFrontOfCse();
    const shows = async (headers) => (await bridge.get(`/${temp}`, headers)).text.includes('mni');
    expect([await Promise.all([shows(full), shows(part)]), await shows(part), await shows(full)]).toEqual([
      [true, false],
      false,
      true,
    ]);
  });

  test("learn nothing of each other's unfinished undo, from a refusal or from the journal", async () => {
    const { cse, bridge, ae, temp, full, part } = await inFrontOfCse();
    let updates = 0;
    cse.hook((request, proceed) => (request.method === 'PUT' && ++updates > 1 ? refusal(4103, 'no') : proceed()));
    const pack = [temp, `${ae}/humidity`].map((path) => ({ n: `${path}/mni`, v: 99 }));
    expect((await bridge.patch('/', pack, full)).json.detail).toContain('may be left changed');

    const { detail } = (await bridge.patch('/', [{ n: `${temp}/lbl`, vs: 'x' }], part)).json;
    expect([detail.includes('an earlier patch'), detail.includes('mni')]).toEqual([true, false]);
    const looks = [
      await bridge.get('/%2Ebridge?lvl=9', part),
      await bridge.send('/.well-known/core?href=/.bridge/*', { headers: part }),
      await coapClientOf(bridge.urls.coap).request('GET', '/.bridge?lvl=9', { accept: 110 }),
    ];
    expect(looks.filter(({ text }) => /\.bridge\/\w/.test(text))).toEqual([]);
  });
});

test.each([
  { cse: 'http://user:hunter2@127.0.0.1:port/cse-in' },
  { cse: 'http://:hunter2@127.0.0.1/cse-in' },
  { ocf: { hall: 'coap://user:hunter2@127.0.0.1' } },
])('the password in %j is refused, and not shown', async (settings) => {
  await expect(createBridge(settings)).rejects.toThrow(/^(?!.*hunter2).*cannot hold a user name or a password/);
});
