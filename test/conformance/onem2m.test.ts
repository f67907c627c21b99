import { once } from 'node:events';
import { get } from 'node:http';
import { getUint, stringOption } from '../../src/coap/index.js';
import { fromOptions } from '../../src/transports/coap/onem2m-options.js';
import { fromHttpRequest, toHttpRequest, toRequestTarget } from '../../src/translators/onem2m/index.js';
import { DEMO_FILES, startBridge } from '../support/bridge.js';
import { buildSite } from '../support/cse-site.js';
import { coapClientOf } from '../support/live.js';
import { application } from '../support/onem2m.js';
import { startCse } from '../support/stand-in-cse/index.js';

const TEMP = '/building/kitchen/temperature';
const MNI = `${TEMP}?atrl=mni`;
const [PAST, FUTURE] = ['20200101T000000', '29990101T000000'];

async function start() {
  const { urls } = await startBridge({ load: DEMO_FILES });
  return { urls, app: application(urls.http, 'C1'), coap: coapClientOf(urls.coap) };
}

describe('TS-0004', () => {
  test('an Operation Execution Time goes to the CSE, and the cache does not answer before it', async () => {
    const cse = await startCse();
    const site = await buildSite(cse.url, 'CAdmin');
    const app = application((await startBridge({ cse: cse.url, cache: true })).urls.http, site.originator);
    for (const oet of [FUTURE, '5000', '5000']) {
      await app.retrieve(`${site.temp}?atrl=mni`);
      const before = cse.requests.length;
      await app.retrieve(`${site.temp}?atrl=mni`, { 'X-M2M-OET': oet });
      expect(cse.requests.slice(before)).toMatchObject([{ headers: { 'x-m2m-oet': oet } }]);
    }
  });

  test.each([FUTURE, '5000'])('the local store does nothing before the Operation Execution Time %s', async (oet) => {
    const { app } = await start();
    const headers = { 'X-M2M-OET': oet };
    expect((await app.retrieve(MNI, headers)).rsc).toBe(5001);
    expect((await app.update(TEMP, { 'm2m:cnt': { mni: 5 } }, headers)).rsc).toBe(5001);
    for (const passed of [PAST, '0'])
      expect((await app.retrieve(MNI, { 'X-M2M-OET': passed })).json).toEqual({ 'm2m:cnt': { mni: 10 } });
  });

  test('a full retrieve has every attribute, and children as Result Content says', async () => {
    const { app } = await start();
    const retrieve = async (query) => (await app.retrieve(TEMP + query)).json['m2m:cnt'];
    const { 'm2m:cin': children, ...attributes } = await retrieve('?rcn=4');
    expect([attributes, children]).toMatchObject([{ ri: 'cnt-kitchen', mni: 10 }, { length: attributes.cni }]);
    expect([await retrieve(''), await retrieve('?rcn=8')]).toEqual([attributes, { 'm2m:cin': children }]);
  });
});

describe('TS-0009', () => {
  test('attributes in the Content or after # go into the query, and leave the path and the body', () => {
    const { target, body } = toHttpRequest({ op: 2, to: '/cse/a', pc: { 'm2m:atrl': ['ri', 'lbl', 'rr'] } });
    expect([target, body]).toEqual(['/cse/a?atrl=ri+lbl+rr', undefined]);
    expect(toRequestTarget({ op: 2, to: '/cse/a#rr', rcn: 1 })).toBe('/cse/a?rcn=1&atrl=rr');
  });

  test('attributes in the query come back as the Content', () => {
    const { to, pc } = fromHttpRequest({ method: 'GET', target: '/cse/a?atrl=ri+lbl', headers: {} });
    expect([to, pc]).toEqual(['/cse/a', { 'm2m:atrl': ['ri', 'lbl'] }]);
  });

  test.each([
    ['X-M2M-Origin', 'C1', { fr: 'C1' }],
    ['X-M2M-RI', 'r1', { rqi: 'r1' }],
    ['X-M2M-GID', 'g1', { gid: 'g1' }],
    ['X-M2M-RTU', 'a&b', { rt: { nu: ['a', 'b'] } }],
    ['X-M2M-OT', PAST, { ot: PAST }],
    ['X-M2M-RST', FUTURE, { rset: FUTURE }],
    ['X-M2M-RET', FUTURE, { rqet: FUTURE }],
    ['X-M2M-OET', FUTURE, { oet: FUTURE }],
    ['X-M2M-EC', '2', { ec: 2 }],
    ['X-M2M-RSC', '2000', { rsc: 2000 }],
    ['Authorization', 't1', { tkns: 't1' }],
    ['X-M2M-CTS', '1', { cnst: 1 }],
    ['X-M2M-CTO', '7', { cnot: 7 }],
    ['X-M2M-RVI', '3', { rvi: '3' }],
    ['X-M2M-VSI', 'v', { vsi: 'v' }],
    ['X-M2M-AS', 's1', { aus: 's1' }],
  ])('the header %s carries its parameter both ways', (header, text, parameters) => {
    const primitive = { op: 2, to: '/cse/a', rqi: 'r1', ...parameters };
    const request = toHttpRequest(primitive);
    expect([request.headers[header], fromHttpRequest(request)]).toEqual([text, primitive]);
  });

  test.each([
    [MNI, 200, '2000'],
    [`${TEMP}x?atrl=mni`, 404, '4004'],
  ])(
    'the response to %s has its status, request ID, type and length, and no Reason-Phrase',
    async (target, ...codes) => {
      const headers = { 'X-M2M-RI': 'r1', 'X-Unknown': '1', Accept: 'application/xml' };
      const [response] = await once(get((await start()).urls.http + target, { headers, agent: false }), 'response');
      const body = Buffer.concat(await response.toArray());
      expect(response).toMatchObject({ httpVersion: '1.1', statusCode: codes[0], statusMessage: '' });
      expect(response.headers).toMatchObject({
        'x-m2m-rsc': codes[1],
        'x-m2m-ri': 'r1',
        'content-type': 'application/xml',
        'content-length': String(body.length),
      });
    },
  );
});

describe('TS-0008', () => {
  const from = stringOption(279, 'C1');

  test.each([
    [279, 'C1', { fr: 'C1' }],
    [283, 'r1', { rqi: 'r1' }],
    [259, PAST, { ot: PAST }],
    [291, FUTURE, { rqet: FUTURE }],
    [295, FUTURE, { rset: FUTURE }],
    [299, FUTURE, { oet: FUTURE }],
    [263, 'a&b', { rt: { nu: ['a', 'b'] } }],
    [303, [2], { ec: 2 }],
    [311, 'g1', { gid: 'g1' }],
    [267, [3], { ty: 3 }],
    [271, '3', { rvi: '3' }],
    [331, 'v', { vsi: 'v' }],
    [339, 's1', { aus: 's1' }],
  ])('option %d of a request is its parameter', (number, value, parameters) => {
    expect(fromOptions({ options: [{ number, value: Buffer.from(value) }] })).toEqual(parameters);
  });

  test('a format that is not served gets 4.06', async () => {
    const reply = await (await start()).coap.request('GET', MNI, { accept: 0, options: [from] });
    expect([reply.code, getUint(reply, 307)]).toEqual(['4.06', 5207]);
  });

  test('Group Request Target Members are refused, and never ignored', async () => {
    const options = [from, stringOption(335, 'cnt-kitchen')];
    expect((await (await start()).coap.request('GET', MNI, { options })).code).toBe('4.02');
  });
});
