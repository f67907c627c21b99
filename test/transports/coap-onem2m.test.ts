import {
  getOptions,
  getString,
  getUint,
  OPTION,
  parseTarget,
  stringOption,
  targetOptions,
  uintOption,
} from '../../src/coap/index.js';
import { decodeContent } from '../../src/translators/onem2m/index.js';
import { locationOf } from '../../src/transports/coap/location.js';
import { DEMO_FILES, startBridge } from '../support/bridge.js';
import { buildSite, LABELS } from '../support/cse-site.js';
import { coapClientOf } from '../support/live.js';
import { startCse, tinyIoT } from '../support/stand-in-cse/index.js';

const [RVI, TY] = [271, 267];
const TWO = { 'm2m:cnt': { lbl: LABELS, mni: 10 } };

async function start(options = {}) {
  const cse = await startCse(tinyIoT);
  const site = await buildSite(cse.url, 'CAdmin');
  const bridge = await startBridge({ cse: cse.url, load: DEMO_FILES, ...options });
  return { cse, site, bridge, coap: coapClientOf(bridge.urls.coap) };
}

describe.each([
  ['current', { FR: 279, RQI: 283, RSC: 307 }],
  ['older', { FR: 256, RQI: 257, RSC: 265 }],
])('TS-0008 with the %s option numbers', (_age, { FR, RQI, RSC }) => {
  async function client() {
    const { coap, ...parts } = await start();
    async function send(method, target, { options = [], ...rest } = {}) {
      const own = [stringOption(FR, parts.site.originator), stringOption(RQI, 'q1')];
      const reply = await coap.request(method, target, { ...rest, options: [...own, ...options] });
      expect(getString(reply, RQI)).toBe('q1');
      return { ...reply, rsc: getUint(reply, RSC) };
    }
    return { ...parts, send };
  }

  test('a partial retrieve has one result in every form', async () => {
    const { send, site } = await client();
    const queries = ['lbl+mni', 'lbl%20mni', 'lbl,mni', 'lbl&atrl=mni'].map((list) => `${site.temp}?atrl=${list}`);
    const addresses = [
      `/${site.ri}`,
      `/~${site.csi}${site.temp}`,
      `/_${site.spi.slice(1)}${site.csi}/-/${site.name}/temp`,
    ];
    const replies = await Promise.all([
      ...[...queries, `${site.temp}%23lbl+mni`, ...addresses.map((to) => `${to}?atrl=lbl+mni`)].map((target) =>
        send('GET', target),
      ),
      send('GET', site.temp, { format: 50, body: { 'm2m:atrl': ['lbl', 'mni'] } }),
      send('GET', site.temp, { format: 10014, accept: 50, body: Buffer.from('<atrl>lbl mni</atrl>') }),
      send('FETCH', site.temp, { format: 50, body: { 'm2m:atrl': ['lbl', 'mni'] } }),
      send('FETCH', site.temp, { format: 10014, accept: 50, body: Buffer.from('<atrl>lbl mni</atrl>') }),
      send('POST', `${site.temp}?op=2&atrl=lbl+mni`),
    ]);
    expect(replies.map(({ code, rsc, json }) => [code, rsc, json])).toEqual(replies.map(() => ['2.05', 2000, TWO]));
  });

  test.each([41, 50, 60, 10001, 10010, 10014])('`la` is answered in format %d', async (accept) => {
    const { send, site } = await client();
    const { format, payload } = await send('GET', `${site.temp}/la?atrl=con`, { accept });
    expect([format, decodeContent(payload)]).toEqual([accept, { 'm2m:cin': { con: '22.5' } }]);
  });

  test('other requests are carried to the CSE', async () => {
    const { send, site, cse } = await client();
    const body = { 'm2m:cnt': { rn: 'new' } };
    const created = await send('POST', site.ae, {
      format: 50,
      body,
      options: [uintOption(TY, 3), stringOption(RVI, '4')],
    });
    expect([created.code, created.rsc, getString(created, RVI)]).toEqual(['2.01', 2001, '4']);
    expect(`/${getOptions(created, OPTION.locationPath).join('/')}`).toBe(`${site.ae}/new`);
    expect(cse.requests.at(-1)).toMatchObject({
      originator: site.originator,
      ty: 3,
      content: body,
      headers: { 'x-m2m-ri': 'q1' },
    });

    const xml = Buffer.from('<m2m:cnt xmlns:m2m="http://www.onem2m.org/xml/protocols"><mni>3</mni></m2m:cnt>');
    const updated = await send('PUT', `${site.ae}/new`, { format: 41, accept: 50, body: xml });
    expect(updated).toMatchObject({ code: '2.04', rsc: 2004, json: { 'm2m:cnt': { mni: 3 } } });
    // The request had no release, so its client may not know that critical option.
    expect(getString(updated, RVI)).toBeUndefined();
    expect(await send('DELETE', `${site.ae}/new`)).toMatchObject({ code: '2.02', rsc: 2002 });
    expect(await send('GET', `${site.ae}/new`)).toMatchObject({ code: '4.04', rsc: 4004 });
  });

  test('DELETE with an attribute list never reaches the CSE', async () => {
    const { send, site, cse } = await client();
    expect(await send('DELETE', `${site.temp}?atrl=lbl`)).toMatchObject({ code: '4.00', rsc: 4000 });
    expect(cse.requests.filter(({ method }) => method === 'DELETE')).toEqual([]);
  });

  test('a CSE that is down is 5.02, and local resources still answer', async () => {
    const { send, site, cse } = await client();
    await cse.close();
    expect(await send('GET', `${site.temp}?atrl=lbl`)).toMatchObject({ code: '5.02', rsc: 5103 });
    const updated = await send('PUT', '/building/kitchen/lamp', { format: 50, body: { 'cod:binSh': { state: true } } });
    expect(updated).toMatchObject({ code: '2.04', json: { 'cod:binSh': { state: true, st: 1 } } });
  });
});

test('a FETCH of a whole primitive is a RETRIEVE, and nothing else', async () => {
  const { coap, site, cse } = await start();
  const primitive = { fr: site.originator, rqi: 'q', pc: { 'm2m:atrl': ['lbl', 'mni'] } };
  const fetch = (target, more) => coap.request('FETCH', target, { format: 10007, body: { ...primitive, ...more } });
  const to = site.temp.slice(1);
  for (const { code, json } of [await fetch(site.temp, {}), await fetch('/', { op: 2, to })]) {
    expect([code, json]).toMatchObject(['2.05', { rsc: 2000, rqi: 'q', pc: TWO }]);
  }
  expect(await fetch(site.temp, { op: 4, pc: undefined })).toMatchObject({ code: '4.00', json: { rsc: 4000 } });
  expect((await fetch(site.ae, { to })).text).toContain('but was sent to');
  expect(cse.requests.filter(({ method }) => method === 'DELETE')).toEqual([]);
});

test.each([
  ['/cse/ae', { 'm2m:cnt': { rn: 'new', ri: 'c1', pi: 'ae' } }, 'cse/ae/new'],
  ['/cse', { 'm2m:ae': { rn: 'new', ri: 'C1', pi: 'id' } }, 'cse/new'],
  ['/a1', { 'm2m:cnt': { rn: 'new', ri: 'c1', pi: 'a1' } }, 'c1'],
  ['/~/in/a1', { 'm2m:cnt': { rn: 'new', ri: '/in/c1', pi: '/in/a1' } }, '~/in/c1'],
  ['/mount/ae', { 'm2m:uri': 'cse/ae/new' }, 'mount/ae/new'],
  ['/a1', { 'm2m:rce': { uri: 'cse/ae/new', 'm2m:cnt': {} } }, 'cse/ae/new'],
  ['/cse/ae', undefined, ''],
])('a CREATE at %s that returns %j has the Location-Path %j', (target, content, expected) => {
  const options = locationOf(content, { options: targetOptions(parseTarget(target)) });
  expect(options.map(({ value }) => value).join('/')).toBe(expected);
});

test('a client that sends no oneM2M option gets none, as they are critical', async () => {
  const { coap } = await start();
  const { json, options } = await coap.request('GET', '/building/kitchen/lamp?atrl=state');
  expect([json, options.filter(({ number }) => number > 255)]).toEqual([{ 'cod:binSh': { state: false } }, []]);
});

test('a request that is only carried never gets the default originator', async () => {
  const { coap, site, cse } = await start({ originator: 'CAdmin' });
  await coap.request('DELETE', site.temp);
  expect(cse.requests.at(-1)).toMatchObject({ method: 'DELETE', originator: undefined });
});

test('an UPDATE with an If-Match is refused, as oneM2M resources have no entity tags', async () => {
  const { coap } = await start();
  const request = { format: 50, body: { 'cod:binSh': { state: true } }, options: [{ number: 1, value: Buffer.of(1) }] };
  expect((await coap.request('PUT', '/building/kitchen/lamp', request)).code).toBe('4.12');
});
