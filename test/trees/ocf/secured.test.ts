import { randomBytes } from 'node:crypto';
import { encodeCbor } from '../../../src/formats/cbor.js';
import { valueToRecord } from '../../../src/senml/value.js';
import { isSecurityResource } from '../../../src/trees/ocf/security-resources.js';
import { startBridge } from '../../support/bridge.js';
import { tempFile } from '../../support/cleanup.js';
import { runCli, serveCli } from '../../support/cli.js';
import { coapClientOf } from '../../support/live.js';
import { startSecuredDevice } from '../../support/secured-device.js';
import { newAuthority, pemFiles } from '../../support/security.js';
import { collection, room, startDevice } from '../../support/stand-in-device.js';
import { named } from './support.js';

const IDENTITY = '11111111-2222-4333-8444-555555555555';
const DEVICE_ID = 'aaaaaaaa-2222-4333-8444-555555555555';
const KEY = randomBytes(16);
const VALUE = named('light/1/value');
const ON = [{ ...VALUE[0], vb: true }];
const LIMITS = { upstreamTimeoutMs: 2000 };

const pskOf = (key = KEY, identity = IDENTITY) => ({ identity, key: { file: tempFile(`${key.toString('hex')}\r\n`) } });

async function mountSecured({ resources = room(), urlOf = (device) => device.url, psk = pskOf() } = {}) {
  const device = await startSecuredDevice({ keys: { [IDENTITY]: KEY } }, resources);
  return { device, bridge: await startBridge({ ocf: { hall: { url: urlOf(device), psk } }, limits: LIMITS }) };
}

describe('with a pre-shared key', () => {
  test('a device is read and patched, and only its secure port is asked for in the clear', async () => {
    const { device, bridge } = await mountSecured();
    expect((await bridge.patch('/hall', ON)).status).toBe(204);
    expect((await bridge.fetch('/hall', VALUE)).records).toEqual(ON);
    const inTheClear = device.plain.requests.filter(({ dtls }) => !dtls);
    expect(inTheClear).toMatchObject([{ href: '/oic/res', query: 'rt=oic.wk.d' }]);
  });

  test('a coaps:// URL needs nothing in the clear', async () => {
    const { device, bridge } = await mountSecured({ urlOf: ({ secureUrl }) => secureUrl });
    expect((await bridge.patch('/hall', ON)).status).toBe(204);
    expect(device.plain.requests.filter(({ dtls }) => !dtls)).toEqual([]);
  });

  test.each([false, true])('the first read after a restart finds it (on the same port: %s)', async (samePort) => {
    const { device, bridge } = await mountSecured();
    await bridge.patch('/hall', ON);
    await device.restart({ samePort });
    expect((await bridge.fetch('/hall', VALUE)).records).toEqual(ON);
  });

  test.each([false, true])('observers outlast a restart (on the same port: %s)', async (samePort) => {
    const { device, bridge } = await mountSecured();
    const observation = coapClientOf(bridge.urls.coap).observe('FETCH', '/', { format: 320, body: VALUE });
    await observation.next();
    await device.restart({ samePort });
    device.plain.set('/light/1', { value: true });
    expect((await observation.next()).records).toEqual(ON);
  });

  test('a discovery that has a key twice, as that of IoTivity-lite does, is read', async () => {
    const { device, bridge } = await mountSecured();
    device.hook = async ({ href }, proceed) => {
      const response = await proceed();
      if (href !== '/oic/res') return response;
      const links = response.rep.map((link) => ({ ...link, eps: [...link.eps, { ep: 'coap://a', EP: 'coap://b' }] }));
      return {
        ...response,
        payload: Buffer.from(encodeCbor(links).toString('latin1').replaceAll('EP', 'ep'), 'latin1'),
      };
    };
    expect((await bridge.patch('/hall', ON)).status).toBe(204);
  });

  test('a wrong key is named as the likely cause', async () => {
    const { bridge } = await mountSecured({ psk: pskOf(randomBytes(16)) });
    expect((await bridge.get('/hall/light/1')).json.detail).toMatch(/the OCF device "hall".*wrong pre-shared key/);
  });

  test('a device with no secure port is not spoken to in the clear instead', async () => {
    const device = await startDevice();
    const bridge = await startBridge({ ocf: { hall: { url: device.url, psk: pskOf() } } });
    expect((await bridge.patch('/hall', ON)).json.detail).toContain('offers no coaps:// endpoint');
    expect(new Set(device.requests.map(({ href }) => href))).toEqual(new Set(['/oic/res']));
  });

  test('--ocf takes the identity and the file of the key', async () => {
    const { url } = await startSecuredDevice({ keys: { [IDENTITY]: KEY } });
    const cli = await serveCli([
      '--data',
      ':memory:',
      '--ocf',
      `hall=${url},identity=${IDENTITY},psk=${pskOf().key.file}`,
    ]);
    expect((await cli.patch('/hall', ON)).status).toBe(204);
  });
});

describe('with a certificate', () => {
  async function mountWith(deviceName) {
    const authority = await newAuthority();
    const { url } = await startSecuredDevice({ ...(await authority.issue(deviceName)), ca: authority.cert });
    const { cert, key, ca } = pemFiles({ ...(await authority.issue(`uuid:${IDENTITY}`)), ca: authority.cert });
    return serveCli(['--data', ':memory:', '--ocf', `hall=${url},id=${DEVICE_ID},cert=${cert},key=${key},ca=${ca}`]);
  }

  test('a device is patched', async () => {
    expect((await (await mountWith(`uuid:${DEVICE_ID}`)).patch('/hall', ON)).status).toBe(204);
  });

  test('another device of the same authority is refused', async () => {
    const { status, json } = await (await mountWith(`uuid:${IDENTITY}`)).patch('/hall', ON);
    expect([status, json.detail]).toEqual([502, expect.stringContaining(`not for the device ${DEVICE_ID}`)]);
  });
});

describe('/oic/sec is out of reach, though the key would reach it', () => {
  const resources = () => ({ ...room(), '/mixed': collection(['/light/1', '/oic/sec/cred']) });
  const post = (bridge, target, body) =>
    bridge.send(target, {
      method: 'POST',
      headers: { 'Content-Type': 'application/json' },
      body: JSON.stringify(body),
    });
  const reached = ({ plain }) => plain.requests.filter(({ href }) => /sec/i.test(href));

  test.each(['oic/sec/cred', 'oic%2Fsec%2Fcred', 'oic%2Fsec/cred', 'oic/%73ec/cred', 'OIC/Sec/cred'])(
    'as /hall/%s',
    async (path) => {
      const { device, bridge } = await mountSecured();
      const replies = [
        await bridge.get(`/hall/${path}`),
        await bridge.send(`/hall/${path}?if=oic.if.rw&x=1`),
        await post(bridge, `/hall/${path}?if=oic.if.rw`, { secret: 2 }),
        await bridge.patch('/', [{ n: `hall/${path.replaceAll('%', ':')}/secret`, v: 2 }]),
      ];
      expect(replies.map(({ status }) => status)).toEqual([404, 404, 404, 404]);
      expect(reached(device)).toEqual([]);
    },
  );

  test('by a listing, a Link or a batch', async () => {
    const { device, bridge } = await mountSecured({ resources: resources() });
    const links = [{ href: '/hall/oic/sec/cred' }, { href: `${device.secureUrl}/oic/sec/cred` }];
    await bridge.engine.patch('/', [valueToRecord('own/rt', ['oic.wk.col']), valueToRecord('own/links', links)]);
    for (const target of ['/hall?lvl=9', '/hall/mixed', '/own'])
      expect(JSON.stringify((await bridge.get(target)).records)).not.toContain('sec');
    for (const target of [
      '/hall/mixed?if=oic.if.b',
      '/hall/mixed?if=oic.if.baseline',
      '/oic/res?if=oic.if.b&rt=oic.r.cred',
    ])
      expect((await bridge.send(target)).text).not.toContain('sec');
    expect((await bridge.send('/own?if=oic.if.b')).json.map(({ rep }) => rep)).toEqual([{}, {}]);
    const item = { href: '/hall/oic/sec/cred', rep: { secret: 2 } };
    expect((await post(bridge, '/hall/mixed?if=oic.if.b', [item])).status).toBe(404);
    expect(reached(device)).toEqual([]);
  });

  test.each(['IF=oic.if.b', 'if=oic.if.a', 'x=1%26if%3Doic.if.b', 'x=1;if=oic.if.b'])(
    'by a second interface in the query: %s',
    async (query) => {
      const { device, bridge } = await mountSecured();
      expect((await post(bridge, `/hall/light/1?if=oic.if.a&${query}`, { value: true })).status).toBe(400);
      expect(device.plain.valuesOf('/light/1')).toEqual({ value: false });
    },
  );

  test.each([
    ['/oic/sec', true],
    ['//oic//sec/cred', true],
    ['/oic/x%2F..%2Fsec/cred', true],
    ['/oic%252Fsec%252Fcred', true],
    ['ocf://device/oic/sec/acl2', true],
    ['/oic/second', false],
    ['/100%', false],
  ])('%s is a security Resource: %s', (href, expected) => {
    expect(isSecurityResource(href)).toBe(expected);
  });
});

describe('configuration', () => {
  const url = 'coap://127.0.0.1:1';

  test.each([
    [() => ({ url, psk: pskOf(Buffer.of(1)) }), '"ocf.hall.psk.key"'],
    [() => ({ url, psk: pskOf(KEY, 'bridge') }), 'must be a UUID'],
    [() => ({ url, psk: pskOf(KEY, IDENTITY.replace('11', '00')) }), 'no zero byte'],
    [() => ({ url, psk: pskOf(), id: DEVICE_ID }), '"id" only with "tls"'],
    [() => ({ url: 'coaps://127.0.0.1:1' }), 'needs "psk" or "tls"'],
  ])('a wrong setting is refused by name (%#)', async (settingsOf, text) => {
    await expect(startBridge({ ocf: { hall: settingsOf() } })).rejects.toThrow(text);
  });

  test('half a credential is wrong usage', async () => {
    const result = await runCli(['serve', '--ocf', `hall=${url},psk=hall.key`]);
    expect(result).toMatchObject({ status: 2, stderr: expect.stringContaining('identity=UUID,psk=FILE') });
  });
});
