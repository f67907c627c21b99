import { once } from 'node:events';
import { join } from 'node:path';
import express from 'express';
import { createBridge } from '../../src/index.js';
import { clientOf, DEMO_FILES, namesOf, startBridge } from '../support/bridge.js';
import { closeAfterTest } from '../support/cleanup.js';
import { ROOT } from '../support/package.js';
import { startCse } from '../support/stand-in-cse/index.js';

test.each([
  ["the drafts' form", '{"bn":"d/","e":[{"n":"a","sv":"x"},{"n":"b","bv":false}]}'],
  ['packs on lines', '[{"bn":"d/","n":"a","vs":"x"}]\n[{"n":"d/b","vb":false}]\n'],
])('a server takes %s', async (_, body) => {
  const bridge = await startBridge();
  expect((await bridge.patch('/d', body)).status).toBe(204);
  expect((await bridge.fetch('/d', '{"bn":"d/","e":[{"n":"a"}]}\n[{"n":"d/b"}]')).records).toEqual([
    { n: 'd/a', vs: 'x' },
    { n: 'd/b', vb: false },
  ]);
});

test.each([
  ['/building', {}, 415],
  ['/room', {}, 415],
  ['/cse-in', {}, 415],
  ['/building', { 'X-M2M-Origin': 'Ca' }, 400],
])('a pack with no media type to %s with %j is told which to send', async (target, headers, status) => {
  const { origin } = await startCse();
  const bridge = await startBridge({
    cse: `${origin}/cse-in`,
    load: [...DEMO_FILES, join(ROOT, 'config/demo/room.json')],
  });
  const reply = await bridge.send(target, {
    method: 'POST',
    body: '[{"n":"a/b"}]',
    headers: { 'Content-Type': 'application/x-www-form-urlencoded', ...headers },
  });
  expect(reply).toMatchObject({ status, text: expect.stringContaining('application/senml-etch+json') });
});

test("an AE's mei can be patched, and any short name retrieved", async () => {
  const bridge = await startBridge();
  await bridge.patch('/a', [{ n: 'a/ty', v: 2 }]);
  expect((await bridge.patch('/a', [{ n: 'a/mei', vs: '1@example.com' }])).status).toBe(204);
  expect((await bridge.send('/a?atrl=mei+aai')).json).toEqual({ 'm2m:ae': { mei: '1@example.com' } });
});

test('a GET or a Fetch answers in CSV, also from a CSE', async () => {
  const bridge = await startBridge({ cse: (await startCse()).url, originator: 'CAdmin' });
  await bridge.patch('/d', [{ n: 'd/a', t: 1700000000, vs: '=Küche' }]);
  const csv = { Accept: 'text/csv' };
  for (const { headers, text } of [await bridge.get('/d', csv), await bridge.fetch('/d', [{ n: 'd/a' }], csv)]) {
    expect(headers['content-type']).toBe('text/csv; charset=utf-8');
    expect(text).toBe("\uFEFFname,time_utc,value,unit,sum\r\nd/a,2023-11-14 22:13:20,'=Küche,,\r\n");
  }
  expect((await bridge.get('/cse-in?atrl=ty', csv)).text).toContain('\r\ncse-in/ty,,5,,\r\n');
});

test.each([
  ['/3', ['/3/0/9', '/3/0/6/0']],
  ['/3/0', ['/3/0/9', '/3/0/6/0']],
  ['/3/0/9', ['/3/0/9']],
  ['/3/0?lvl=0', ['/3/0/9']],
])('a GET of the LwM2M path %s gives %j', async (path, names) => {
  const bridge = await startBridge({ dialect: 'lwm2m' });
  await bridge.patch('/', '[{"bn":"/3/0/","n":"9","v":80},{"n":"6/0","v":1},{"bn":"/30/0/","n":"1","v":1}]');
  expect(namesOf(await bridge.get(path))).toEqual(names);
});

test('an application that hosts the bridge keeps its own CSV routes', async () => {
  const { engine, middleware } = closeAfterTest(await createBridge());
  await engine.patch('/', [{ n: 'd/a', v: 1 }]);
  const server = express()
    .use(middleware, (_request, response) => response.send('own'))
    .listen(0, '127.0.0.1');
  await once(server, 'listening');
  closeAfterTest({ close: () => server.close().closeAllConnections() });
  const client = clientOf(`http://127.0.0.1:${server.address().port}`);
  expect((await client.get('/report', { Accept: 'text/csv' })).text).toBe('own');
  expect((await client.get('/d', { Accept: 'text/csv' })).text).toContain('d/a,,1,,');
});
