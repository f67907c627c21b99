import { uintOption } from '../../../src/coap/index.js';
import { recordToValue, valueToRecord } from '../../../src/senml/value.js';
import { MountedDevice } from '../../../src/trees/ocf/index.js';
import { resourcesIn, startBridge } from '../../support/bridge.js';
import { closeAfterTest } from '../../support/cleanup.js';
import { runCli, serveCli } from '../../support/cli.js';
import { BASELINE, collection, lamp, room, startDevice } from '../../support/stand-in-device.js';
import { IMPATIENT, mount, named, when } from './support.js';

const lamps = (count) => Object.fromEntries(Array.from({ length: count }, (_, i) => [`/l/${i}`, lamp()]));
const valuesOf = (resources) => Object.keys(resources).map((href) => ({ n: `hall${href}/value` }));
const treeOf = (device) => closeAfterTest(new MountedDevice('hall', device.url)).tree;

describe('Records', () => {
  test('are the baseline Properties, under the mount’s name', async () => {
    const { bridge } = await mount();
    expect((await bridge.get('/hall/light/1')).records).toEqual([
      valueToRecord('hall/light/1/rt', ['oic.r.switch.binary']),
      valueToRecord('hall/light/1/if', ['oic.if.a', BASELINE]),
      { n: 'hall/light/1/n', vs: 'desk' },
      { n: 'hall/light/1/value', vb: false },
    ]);
  });

  test('what discovery showed needs no request', async () => {
    const { device, engine } = await mount();
    expect(await engine.fetch('/', named('temp/rt', 'temp/if', 'temp/links'))).toHaveLength(2);
    expect(device.takeRequests()).toEqual([]);
  });

  test('a Collection’s links keep the device’s hrefs', async () => {
    const [links] = await (await mount()).engine.fetch('/', named('room/links'));
    expect(recordToValue(links).map(({ href }) => href)).toEqual(room()['/room'].members);
  });

  test('a read goes as deep as it is asked to', async () => {
    const { engine } = await mount({ '/a': lamp(), '/a/b': lamp(), '/a/b/c': lamp(), '/ab': lamp() });
    const names = (await engine.read('/hall/a', 1)).map(({ n }) => n).filter((n) => n.endsWith('value'));
    expect(names).toEqual(['hall/a/value', 'hall/a/b/value']);
  });

  test('children come from discovery', async () => {
    const tree = treeOf(await startDevice());
    expect(await tree.children('hall', 3, {})).toEqual(['oic', 'light', 'dimmer']);
    expect(await tree.children('hall/light', 9, {})).toEqual(['1', '2']);
  });

  test('an href is escaped, and has one name', async () => {
    const { engine } = await mount({ '/a,b': lamp() });
    expect(await engine.fetch('/', named('a:2Cb/value', ':61:2Cb/value'))).toEqual([
      { n: 'hall/a:2Cb/value', vb: false },
    ]);
  });

  test('a Resource that is not discoverable is read, and a missing one is not found', async () => {
    const { bridge } = await mount({ '/hidden': lamp({ bm: 0 }) });
    expect((await bridge.get('/hall/hidden')).records).toContainEqual({ n: 'hall/hidden/value', vb: false });
    expect((await bridge.get('/hall/nothing')).status).toBe(404);
  });

  test('discovery leaves out faulty Links and those of other devices', async () => {
    const device = await startDevice({ '/a': lamp() });
    const others = [7, { rt: 'x' }, { href: '/../x' }, { href: '/b', anchor: 'ocf://other' }];
    device.hook = when('GET', '/oic/res', (_, proceed) => ({ code: '2.05', rep: [...others, ...proceed().rep] }));
    expect(await treeOf(device).children('hall', 9, {})).toEqual(['oic', 'a']);
  });

  test('a Resource that is denied is left out, unless it is all that was asked', async () => {
    const { device, bridge } = await mount({ '/a': lamp(), '/b': lamp() });
    device.hook = when('GET', '/a', () => ({ code: '4.01' }));
    expect((await bridge.fetch('/', named('a/value', 'b/value'))).records).toEqual([{ n: 'hall/b/value', vb: false }]);
    expect((await bridge.fetch('/', named('a/value'))).status).toBe(403);
  });

  test.each([
    ['5.00 "out of memory"', { code: '5.00', payload: Buffer.from('out of memory') }],
    ['not valid CBOR', { code: '2.05', payload: Buffer.of(0xbf) }],
    ['other than an object', { code: '2.05', rep: [1, 2] }],
    ['critical option 99', { code: '2.05', rep: {}, options: [uintOption(99, 1)] }],
  ])('an answer with %s is a 502 that says so', async (text, response) => {
    const { device, bridge } = await mount();
    device.hook = () => response;
    const { status, json } = await bridge.fetch('/', named('temp/units'));
    expect(status).toBe(502);
    expect(json.detail).toContain(text);
    expect(json.detail).toContain('the OCF device "hall" answered a RETRIEVE of "/temp');
  });
});

describe('the batch interface', () => {
  const pack = named('light/1/value', 'light/2/value', 'temp/temperature');

  test('serves several members in one request', async () => {
    const { device, engine } = await mount();
    await engine.fetch('/', pack);
    expect(device.takeRequests()).toEqual(['GET /room?if=oic.if.ll', 'GET /room?if=oic.if.b']);
    device.set('/light/2', { value: true });
    expect((await engine.fetch('/', pack)).map((record) => recordToValue(record))).toEqual([false, true, 20]);
    expect(device.takeRequests()).toEqual(['GET /room?if=oic.if.b']);
  });

  test('gives what baseline gives, which is still asked where it shows more', async () => {
    const { device, engine } = await mount();
    const first = await engine.read('/hall', 2);
    expect(await engine.read('/hall', 2)).toEqual(first);
    expect(first).toContainEqual({ n: 'hall/light/1/n', vs: 'desk' });
    device.takeRequests();
    await engine.read('/hall', 2);
    expect(device.takeRequests().sort()).toEqual([
      `GET /dimmer?if=${BASELINE}`,
      `GET /oic/d?if=${BASELINE}`,
      'GET /room?if=oic.if.b',
      `GET /room?if=${BASELINE}`,
    ]);
  });

  test('serves a SenML GET of the device’s Collection', async () => {
    const { device, bridge } = await mount();
    const { records } = await bridge.get('/hall/room');
    expect(records).toContainEqual({ n: 'hall/door/openState', vs: 'Closed' });
    device.takeRequests();
    expect((await bridge.get('/hall/room')).records).toEqual(records);
    expect(device.takeRequests().filter((request) => request !== `GET /room?if=${BASELINE}`)).toEqual([
      'GET /room?if=oic.if.b',
      `GET /dimmer?if=${BASELINE}`,
    ]);
  });

  test('is not used for a few members of many', async () => {
    const members = lamps(100);
    const { device, engine } = await mount({ ...members, '/all': collection(Object.keys(members)) });
    expect(await engine.fetch('/', valuesOf(members))).toHaveLength(100);
    expect(device.takeRequests()).toEqual(['GET /all?if=oic.if.ll', 'GET /all?if=oic.if.b']);
    await engine.fetch('/', valuesOf(members).slice(0, 2));
    expect(device.takeRequests()).toEqual([`GET /l/0?if=${BASELINE}`, `GET /l/1?if=${BASELINE}`]);
  });

  test.each([
    ['fails', { code: '4.00', rep: [{ href: '/light/1', rep: { value: 'diagnostic' } }] }],
    ['leaves members out or empty', { code: '2.05', rep: [{ href: '/light/1', rep: {} }, 7] }],
  ])('where it %s, the members are asked', async (_, response) => {
    const { device, engine } = await mount();
    device.hook = (request, proceed) => (request.query === 'if=oic.if.b' ? response : proceed());
    expect((await engine.fetch('/', pack)).map((record) => recordToValue(record))).toEqual([false, false, 20]);
  });
});

describe('limits', () => {
  test('requests under way stay within upstreamConcurrency', async () => {
    const { device, engine } = await mount(lamps(12), { limits: { upstreamConcurrency: 3 } });
    let [open, most] = [0, 0];
    device.hook = async (_, proceed) => {
      most = Math.max(most, ++open);
      await new Promise((resolve) => setTimeout(resolve, 20));
      open--;
      return proceed();
    };
    expect(await engine.fetch('/', valuesOf(lamps(12)))).toHaveLength(12);
    expect(most).toBeLessThanOrEqual(3);
  });

  test('a request past upstreamResources sends nothing', async () => {
    const { device, bridge } = await mount(lamps(2), { limits: { upstreamResources: 3 } });
    expect((await bridge.fetch('/', valuesOf(lamps(4)))).json.detail).toContain('limits.upstreamResources');
    expect(device.takeRequests()).toEqual([]);
  });
});

describe('a remote Link', () => {
  async function start() {
    const [yard, hall] = [await startDevice(), await startDevice()];
    const bridge = await startBridge({ ocf: { yard: yard.url, hall: hall.url }, ...IMPATIENT });
    /** The resource that a Collection with this one Link gives in SenML. */
    async function pathOf(link) {
      const pack = [valueToRecord('set/rt', ['oic.wk.col']), valueToRecord('set/links', [link])];
      await bridge.engine.patch('/', pack);
      return resourcesIn(await bridge.get('/set'))[0];
    }
    return { yard, hall, devices: { pathOf } };
  }

  test.each([
    ['its URL', ({ url }) => ({ href: `${url}/light/1` })],
    ['the port that it answers from', ({ endpoint }) => ({ href: `${endpoint}/light/1` })],
    ['eps', ({ endpoint }) => ({ href: '/light/1', eps: [{ ep: 'coaps://127.0.0.1' }, { ep: endpoint }] })],
    ['an ocf: href', ({ id }) => ({ href: `ocf://${id.toUpperCase()}/light/1` })],
    ['an anchor', ({ id }) => ({ href: '/light/1', anchor: `ocf://${id}` })],
  ])('leads to a configured device by %s', async (_, linkTo) => {
    const { yard, hall, devices } = await start();
    await yard.stop();
    expect(await devices.pathOf(linkTo(hall))).toBe('hall/light/1');
  });

  test('to any other leads nowhere, and nothing is sent there', async () => {
    const [{ hall, devices }, stranger] = [await start(), await startDevice()];
    const links = [
      { href: `${stranger.url}/light/1`, anchor: `ocf://${hall.id}` },
      { href: '/light/1', anchor: `ocf://${stranger.id}`, eps: [{ ep: stranger.endpoint }] },
      { href: `${hall.url.replace('coap', 'http')}/light/1` },
      { href: `${hall.url}/../light/1` },
    ];
    for (const link of links) expect(await devices.pathOf(link)).toBeUndefined();
    expect(stranger.requests).toEqual([]);
  });

  test('the eps of a device do not redirect the bridge', async () => {
    const [device, stranger] = [await startDevice(), await startDevice()];
    const eps = [{ ep: stranger.endpoint }];
    device.hook = when('GET', '/oic/res', (_, proceed) => ({
      code: '2.05',
      rep: proceed().rep.map((link) => ({ ...link, eps })),
    }));
    expect(await treeOf(device).select(named('temp/units'), {})).toContainEqual({ n: 'hall/temp/units', vs: 'C' });
    expect(stranger.requests).toEqual([]);
  });
});

describe('configuration', () => {
  test('--ocf may be repeated', async () => {
    const [hall, yard] = [await startDevice(), await startDevice()];
    const cli = await serveCli(['--data', ':memory:', '--ocf', `hall=${hall.url}`, '--ocf', `yard=${yard.url}`]);
    expect((await cli.fetch('/', [{ n: 'hall/oic/d/di' }, { n: 'yard/oic/d/di' }])).records).toEqual([
      { n: 'hall/oic/d/di', vs: hall.id },
      { n: 'yard/oic/d/di', vs: yard.id },
    ]);
  });

  test.each([
    [['--ocf', 'coap://127.0.0.1:1'], 'NAME=URL'],
    [['--ocf', 'a=coap://127.0.0.1:1', '--ocf', 'a=coap://127.0.0.1:2'], 'twice'],
  ])('%j is wrong usage', async (args, text) => {
    expect(await runCli(['serve', ...args])).toMatchObject({ status: 2, stderr: expect.stringContaining(text) });
  });

  test.each([
    [{ ocf: { 'a/b': 'coap://127.0.0.1:1' } }, 'name of the OCF device "a/b"'],
    [{ ocf: { oic: 'coap://127.0.0.1:1' } }, '"oic" is taken'],
    [{ ocf: { a: 'coap://127.0.0.1:1' }, cse: 'http://127.0.0.1:1/a' }, '"a" is taken'],
    [{ ocf: { a: 'coaps://127.0.0.1:1' } }, 'coap://HOST'],
    [{ ocf: { a: 'coap://127.0.0.1:1/lights' } }, 'with no path'],
    [{ ocf: { a: 'coap://127.0.0.1:65536' } }, 'coap://HOST'],
  ])('%j is refused', async (options, text) => {
    await expect(startBridge(options)).rejects.toThrow(text);
  });
});
