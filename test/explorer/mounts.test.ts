import { startBridge } from '../support/bridge.js';
import { startLive } from '../support/cse-live.js';
import { lamp, startDevice } from '../support/stand-in-device.js';
import { demoWith, translate } from './support.js';

const ask = (bridge, route, options = {}) => bridge.send(`/.bridge/explorer/${route}`, options);
const typesIn = ({ json }) => Object.fromEntries(json.children.map(({ label, type }) => [label, type]));

/** The description of each name's attribute. */
async function described(bridge, names, headers = {}) {
  const { json } = await ask(bridge, 'descriptions', { method: 'POST', body: names.join('\n'), headers });
  return json.flatMap(({ path, attributes }) => attributes.map((each) => ({ ...each, n: `${path}/${each.name}` })));
}
const editable = async (...args) => (await described(...args)).filter((each) => each.isEditable).map(({ n }) => n);

/** Sends each of a mount's examples as the page would, and gives the statuses by label. */
async function runExamples(bridge, mount, headers = {}) {
  const statuses = {};
  for (const { label, text } of (await ask(bridge, `examples?mount=${mount}`, { headers })).json.examples) {
    const { target, ...request } = (await translate(bridge, text, { headers })).json.request;
    statuses[label] = (await bridge.send(target, request)).status;
  }
  return statuses;
}

describe('children', () => {
  test('of a CSE have their types, at no request for each', async () => {
    const { bridge, site, cse } = await startLive();
    await bridge.greetCse(site.from());
    const before = cse.requests.length;
    const reply = await ask(bridge, `children?path=${site.ae.slice(1)}`, { headers: site.from() });
    expect(typesIn(reply)).toMatchObject({ temp: 'container', owner: 'accessControlPolicy', sensors: 'group' });
    expect(cse.requests.length - before).toBeLessThan(reply.json.children.length);
  });

  test('of a container have its instances last', async () => {
    const { bridge, site } = await startLive();
    await site.owner.create(site.temp, 3, { 'm2m:cnt': { rn: 'inner' } });
    const { json } = await ask(bridge, `children?path=${site.temp.slice(1)}`, { headers: site.from() });
    expect(json.children.map(({ isInstance }) => isInstance)).toEqual([undefined, true, true, true]);
  });

  test('of a device and of the store have their types, if the caller may read those', async () => {
    const access = (_action, name) => name !== 'building/office/ty';
    const bridge = await startBridge(demoWith([], { access, ocf: { hall: (await startDevice()).url } }));
    expect(typesIn(await ask(bridge, 'children?path='))).toEqual({
      hall: 'OCF device',
      building: 'CSEBase',
      room: 'oic.wk.col',
    });
    expect(typesIn(await ask(bridge, 'children?path=hall'))).toMatchObject({ door: 'oic.r.door' });
    expect(typesIn(await ask(bridge, 'children?path=building'))).toMatchObject({ kitchen: 'AE', office: undefined });
  });
});

describe('descriptions', () => {
  test("give long names only to oneM2M's own attributes", async () => {
    const bridge = await startBridge(demoWith([{ n: 'd/mni', v: 1 }]));
    const names = ['building/kitchen/temperature/mni', 'building/kitchen/lamp/mid', 'd/mni'];
    const longNames = (await described(bridge, names)).map(({ longName }) => longName);
    expect(longNames).toEqual(['maxNrOfInstances', undefined, undefined]);
  });

  test("allow an edit only of a CSE's read-write attributes, by any address", async () => {
    const { bridge, site } = await startLive();
    const temp = site.temp.slice(1);
    const fixed = [`${temp}/ri`, `${temp}/la/con`, `${temp}/v0/lbl`, `${site.ae.slice(1)}/api`, `${site.ri}/cni`];
    const open = [`${temp}/lbl`, `${site.ri}/mni`];
    expect(await editable(bridge, [...fixed, ...open], site.from())).toEqual(open);
  });

  test("allow an edit only of an actuator's own values on a device", async () => {
    const bridge = await startBridge({ ocf: { hall: (await startDevice()).url } });
    const names = ['hall/door/openState', 'hall/temp/rt', 'hall/temp/range', 'hall/temp/temperature'];
    expect(await editable(bridge, names)).toEqual(['hall/temp/temperature']);
  });

  test.each(['', '.journal/a', 'a/../b'])('of %j are refused', async (body) => {
    expect((await ask(await startBridge(), 'descriptions', { method: 'POST', body })).status).toBe(400);
  });
});

describe('examples', () => {
  test('of a CSE succeed', async () => {
    const { bridge, site } = await startLive();
    expect(await runExamples(bridge, site.ae.split('/')[1], { 'X-M2M-Origin': 'CAdmin' })).toEqual({
      'Partial retrieve': 200,
      'Group fan-out': 200,
      'JSON primitive': 200,
      'XML primitive': 200,
      'HTTP update': 200,
    });
  });

  test('of each device succeed, with a collection or without', async () => {
    const ocf = { hall: (await startDevice()).url, porch: (await startDevice({ '/lamp': lamp() })).url };
    const bridge = await startBridge({ ocf });
    expect((await ask(bridge, 'examples')).json).toEqual({ examples: [], mounts: ['hall', 'porch'] });
    expect(await runExamples(bridge, 'hall')).toEqual({
      'OCF batch retrieve': 200,
      'OCF batch update': 200,
      'Partial retrieve': 200,
    });
    expect(await runExamples(bridge, 'porch')).toEqual({ 'Partial retrieve': 200 });
  });

  test('of plain Records succeed', async () => {
    const bridge = await startBridge();
    await bridge.patch('/', [{ n: 'a/b/level', v: 1 }]);
    expect(await runExamples(bridge, '')).toEqual({ 'Partial retrieve': 200 });
  });

  test('name nothing that the caller may not read', async () => {
    const access = (_action, name) => !/^(hall|building\/kitchen)\//.test(name);
    const bridge = await startBridge(demoWith([], { access, ocf: { hall: (await startDevice()).url } }));
    const { text } = await ask(bridge, 'examples');
    expect(text).toContain('office');
    expect(text).not.toMatch(/hall|kitchen/);
    expect((await ask(bridge, 'examples?mount=hall')).status).toBe(404);
  });
});
