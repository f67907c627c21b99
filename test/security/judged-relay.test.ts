import { startRuled } from '../support/describe-cse-rules.js';
import { startCse } from '../support/stand-in-cse/index.js';

const XML = '<cod:binSh xmlns:cod="http://www.onem2m.org/xml/protocols/homedomain"><state>false</state></cod:binSh>';
const CBOR_20_0 = Buffer.from('a1676d326d3a636e74a1636d6e69f94d00', 'hex');

async function start(rules = { '.': 'read-write' }) {
  const cse = await startCse();
  const ruled = await startRuled({ url: cse.url, admin: 'CAdmin' }, rules);
  await ruled.bridge.greetCse();
  cse.requests.length = 0;
  const answer = (status, rsc, body) => {
    const headers = { 'X-M2M-RSC': rsc, 'Content-Type': 'application/json', 'Content-Location': '/cin1' };
    cse.hook(({ method }, proceed) => (['GET', 'DELETE'].includes(method) ? proceed() : { status, headers, body }));
  };
  const writes = () => cse.requests.filter(({ method }) => method !== 'GET');
  return { ...ruled, cse, answer, writes };
}

describe('a request that the rules allow', () => {
  test.each([
    ['application/json', '{ "m2m:cnt": { "mni": 20.0, "lbl": ["{\\"a\\":", "{\\"a\\":"] } }'],
    ['application/vnd.onem2m-res+xml', XML],
    ['application/cbor', CBOR_20_0],
  ])('reaches the CSE in its own bytes of %s, and so does the reply', async (type, body) => {
    const { site, app, answer, writes } = await start();
    answer(200, 2004, '{"m2m:cnt": {"mni": 20.0}}');
    const reply = await app.update(`/${site.ri}?rcn=9`, body, { 'Content-Type': type, Accept: type });
    expect(reply).toMatchObject({ text: '{"m2m:cnt": {"mni": 20.0}}', headers: { 'content-location': '/cin1' } });
    expect(writes()).toMatchObject([
      { target: `${site.temp}?rcn=9`, body: Buffer.from(body), headers: { 'content-type': type, accept: type } },
    ]);
  });

  test('keeps the spelling of its address, unless the bridge has had to interpret that', async () => {
    const { site, app, writes } = await start();
    const kept = [`${site.temp}/`, `/~${site.csi}${site.temp}`];
    for (const target of [...kept, site.csi + site.temp]) await app.update(target, { 'm2m:cnt': { lbl: ['a'] } });
    expect(writes().map(({ target }) => target)).toEqual([...kept, site.temp]);
  });

  test('keeps the reply to a CREATE with rcn=9, which does not name the new resource', async () => {
    const { site, app, answer } = await start({ 'temp/new': 'read-write' });
    answer(201, 2001, '{"m2m:cnt": {"ri": "cnt9"}}');
    const type = { 'Content-Type': 'application/json; ty=3' };
    const reply = await app.request('POST', `${site.temp}?rcn=9`, { 'm2m:cnt': { rn: 'new' } }, type);
    expect(reply).toMatchObject({ status: 201, text: '{"m2m:cnt": {"ri": "cnt9"}}' });
  });

  test.each([
    ['{"m2m:cnt":{"or":20,"cr":"secret"}}', '{"m2m:cnt":{"or":20}}'],
    ['{"m2m:cnt":{"cr":"secret"}}', ''],
    ['<html>secret', ''],
  ])('loses only what may not be read of the reply %s', async (given, shown) => {
    const { site, app, answer, writes } = await start({ 'temp/or': 'read-write' });
    answer(200, 2004, given);
    const reply = await app.update(site.temp, '{"m2m:cnt":{"or":20.0}}');
    expect(reply).toMatchObject({ rsc: 2004, text: shown, headers: { 'content-location': '/cin1' } });
    expect(writes()[0].body.toString()).toBe('{"m2m:cnt":{"or":20.0}}');
  });
});

describe('the CSE reads only what was judged', () => {
  test.each([
    ['application/json', '{"m2m:cnt":{"lbl":["x"]},"m2m:cnt":{"or":"a"}}'],
    ['application/json', '{"m2m:cnt":{"lbl":["x"]},"m2m:\\u0063nt":{"or":"a"}}'],
    ['application/json;charset=utf-16le', Buffer.from('{"m2m:cnt":{"or":"a"}}', 'utf16le')],
    ['application/x-www-form-urlencoded', '{"m2m:cnt":{"or":"a"}}'],
    ['application/xml', '<m2m:cnt xmlns:m2m="http://www.onem2m.org/xml/protocols" m2m:lbl="x"><or>a</or></m2m:cnt>'],
    ['application/xml', '<m2m:cnt><!-- <lbl>x</lbl> --><or>a</or></m2m:cnt>'],
  ])('content that another parser could read otherwise is written anew: %s %s', async (type, body) => {
    const { site, app, writes } = await start({ 'temp/or': 'write' });
    expect((await app.update(site.temp, body, { 'Content-Type': type })).rsc).toBe(2004);
    expect(writes().map((each) => each.body.toString())).toEqual(['{"m2m:cnt":{"or":"a"}}']);
  });

  test.each(['fr=CAdmin', 'to=cse-in', 'RCN=7', 'lbl=a%26rcn%3D7', 'lbl=a;rcn=7', 'ty=65'])(
    'the query %s is refused',
    async (query) => {
      const { site, app, writes } = await start();
      expect((await app.request('POST', `${site.temp}?${query}`, { 'm2m:sgn': {} })).rsc).toBe(4103);
      expect(writes()).toEqual([]);
    },
  );

  test('no header names another originator, method, target or type', async () => {
    const { site, app, writes } = await start();
    const others = {
      From: 'CAdmin',
      X_M2M_Origin: 'CAdmin',
      'X-HTTP-Method-Override': 'DELETE',
      'X-Original-URL': '/',
    };
    const type = { 'Content-Type': ['application/json;ty=4', 'application/json;ty=65'] };
    await app.request('POST', site.temp, { 'm2m:cin': { con: '1' } }, { ...others, ...type });
    expect(writes()).toMatchObject([{ originator: site.originator, ty: 4 }]);
    expect(writes()[0].rawHeaders.join()).not.toMatch(/CAdmin|DELETE|Original-URL|ty=65/i);
  });
});
