import { execSync } from 'node:child_process';
import { encodePack, decodePack, resolvePack } from '../../src/senml/index.js';
import { DEMO_FILES, startBridge } from '../support/bridge.js';
import { serveCli } from '../support/cli.js';
import { application } from '../support/onem2m.js';

const TEMP = '/building/kitchen/temperature';
const LIGHT = '2001:db8::2/3311/0/5851';
const ETCH = 'application/senml-etch+json';
let bridge, app;

beforeEach(async () => {
  bridge = await startBridge({ load: DEMO_FILES, limits: { httpBodyBytes: 4096, records: 200 } });
  app = application(bridge.urls.http, 'C1');
});

describe('oneM2M', () => {
  test.each([
    [TEMP, { 'm2m:cnt': { ri: 'cnt-kitchen', mni: 10, lbl: ['unit:Cel', 'sensor'] } }],
    [`${TEMP}/la`, { 'm2m:cin': { con: '22.5' } }],
    ['/~/myCSE/cnt-kitchen/ol?atrl=con', { 'm2m:cin': { con: '20.5' } }],
    [
      '/building/temperatures/fopt/la?atrl=con',
      { 'm2m:agr': { 'm2m:rsp': ['22.5', '19.5'].map((con) => ({ pc: { 'm2m:cin': { con } } })) } },
    ],
  ])('RETRIEVE %s', async (target, json) => expect(await app.retrieve(target)).toMatchObject({ rsc: 2000, json }));

  test('UPDATE sets and removes attributes, and advances lt and st', async () => {
    const { rsc, json } = await app.update(TEMP, { 'm2m:cnt': { mni: 5, lbl: null } });
    expect([rsc, json['m2m:cnt'].lt > '20261201T080000']).toEqual([2004, true]);
    expect((await app.retrieve(`${TEMP}?atrl=mni+lbl+st`)).json).toEqual({ 'm2m:cnt': { mni: 5, st: 4 } });
  });

  test.each([
    ['PUT', TEMP, { 'm2m:cnt': { mni: 5, cni: 1 } }, 4000, 'cni'],
    ['PUT', TEMP, { 'm2m:cnt': { mni: 'many' } }, 4000, 'mni'],
    ['PUT', TEMP, { 'm2m:cnt': { labels: ['a'] } }, 4000, 'lbl'],
    ['PUT', TEMP, { 'm2m:ae': { lbl: ['a'] } }, 4000, 'm2m:cnt'],
    ['PUT', TEMP, '{"m2m:cnt":', 4000, 'JSON'],
    ['PUT', TEMP, ' '.repeat(4097), 4000, 'httpBodyBytes'],
    ['PUT', `${TEMP}/la`, { 'm2m:cin': { con: '1' } }, 4005, 'cannot be updated'],
    ['PUT', `${TEMP}x`, { 'm2m:cnt': { mni: 5 } }, 4004, 'temperaturex'],
    ['DELETE', TEMP, undefined, 4005, 'not a CSE'],
  ])('refusal %#, of %s %s, names its cause and changes nothing', async (method, target, body, rsc, cause) => {
    const before = await app.retrieve(TEMP);
    expect(await app.request(method, target, body)).toMatchObject({
      rsc,
      json: { 'm2m:dbg': expect.stringContaining(cause) },
    });
    expect((await app.retrieve(TEMP)).json).toEqual(before.json);
  });

  const json = '{\r\n"m2m:cnt":{"lbl":["café"]}}\r\n';
  const xml = '<x:cnt xmlns:x="http://www.onem2m.org/xml/protocols">\r\n<lbl>café</lbl></x:cnt>';
  test.each([
    ['a BOM', 'Application/JSON', Buffer.from(`\uFEFF${json}`)],
    ['UTF-16', 'application/vnd.onem2m-res+json', Buffer.from(`\uFEFF${json}`, 'utf16le')],
    ['a charset', 'application/json; Charset=ISO-8859-1', Buffer.from(json, 'latin1')],
    [
      'a declared encoding',
      'application/xml',
      Buffer.from(`<?xml version="1.0" encoding="windows-1252"?>${xml}`, 'latin1'),
    ],
    ["curl's default type", 'application/x-www-form-urlencoded', xml],
  ])('a body with %s is read as a clean one', async (_what, type, body) => {
    expect((await app.update(TEMP, body, { 'Content-Type': type })).json).toMatchObject({
      'm2m:cnt': { lbl: ['café'] },
    });
  });
});

describe('SenML', () => {
  const formats = ['json', 'cbor'].flatMap((sent) => ['json', 'cbor', 'xml'].map((wanted) => [sent, wanted]));
  test.each(formats)('packs in %s are answered in %s', async (sent, wanted) => {
    const headers = { 'Content-Type': `Application/SenML-etch+${sent}`, Accept: `application/senml+${wanted}` };
    const send = (method, pack) =>
      bridge.send('/2001:db8::2/3311/0', { method, headers, body: pack && encodePack(pack, sent) });
    expect((await send('PATCH', [{ n: LIGHT, v: 7 }])).status).toBe(204);
    for (const reply of [await send('POST', [{ n: LIGHT }]), await send('GET')]) {
      expect(reply.headers['content-type']).toBe(headers.Accept);
      expect(resolvePack(decodePack(reply.bytes, { format: wanted }))).toContainEqual({ n: LIGHT, v: 7 });
    }
  });

  const change = { n: LIGHT, v: 0 };
  test.each(
    [
      [400, 'JSON', 'PATCH', '/', '[{'],
      [403, 'outside', 'PATCH', '/building', [change]],
      [404, 'nothing', 'POST', '/nothing', [{ n: 'nothing/a' }]],
      [405, 'PUT', 'PUT', '/', [change]],
      [406, 'senml', 'POST', '/', [{ n: LIGHT }], { Accept: 'image/png' }],
      [
        409,
        'record 4',
        'PATCH',
        '/',
        [change, { n: 'd/a', t: 1e9, v: 1 }, { n: 'd/a', t: 2e9, v: 1 }, { n: 'd/a', v: 2 }],
      ],
      [413, 'limits.records', 'POST', '/', Array(201).fill({ n: 'd/a' })],
      [413, 'httpBodyBytes', 'PATCH', '/', ' '.repeat(4097)],
      [415, ETCH, 'PATCH', '/', [change], { 'Content-Type': 'application/json' }],
      [422, 'field "v"', 'POST', '/', [change]],
      [422, 'nameBytes', 'PATCH', '/', [{ bn: 'a'.repeat(1024), n: '/b', v: 1 }]],
    ].map(([status, cause, method, target, body, headers]) => ({ status, cause, method, target, body, headers })),
  )('$status names $cause and changes nothing', async ({ status, cause, method, target, body, headers }) => {
    const reply = await bridge.send(target, { method, body, headers: { 'Content-Type': ETCH, ...headers } });
    expect(reply).toMatchObject({
      status,
      headers: { 'content-type': 'application/problem+json' },
      json: { detail: expect.stringContaining(cause) },
    });
    expect((await bridge.fetch('/', [{ n: LIGHT }])).records).toEqual([{ n: LIGHT, v: 42 }]);
  });
});

test('the commands that the demo prints work', async () => {
  const demo = await serveCli(['--demo']);
  await demo.printed(/# Fetch both\n.*\n/);
  const commands = demo.output.stdout.match(/^curl (?!.*event-stream).*/gm);
  const output = commands.map((command) => execSync(`${command} --silent --fail --noproxy '*' --max-time 10`)).join();
  for (const text of ['"con":"22.5"', '<rr>true</rr>', '"con":"19.5"', '"vb":true', '"v":10', '"temperature":22'])
    expect(output).toContain(text);
});
