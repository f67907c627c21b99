import { once } from 'node:events';
import { request } from 'node:http';
import express from 'express';
import { simpleTree } from '../../src/engine/index.js';
import { createBridge } from '../../src/index.js';
import { closeAfterTest } from '../support/cleanup.js';
import { send } from '../support/http.js';
import { application } from '../support/onem2m.js';
import { startCse } from '../support/stand-in-cse/index.js';

const RECORDS = [
  { n: 'base/temp/ty', v: 3 },
  { n: 'base/temp/mni', v: 10 },
];
const UPDATE = { 'm2m:cnt': { lbl: ['atrl'] } };

/** The origin of an application that has the handlers of `stack`, and then a route of its own. */
async function serve(options, stack = (bridge) => [bridge], prefix = '') {
  const { middleware } = closeAfterTest(await createBridge(options));
  const ownRoute = ({ body, method }, response) => response.json({ own: body ?? method });
  const server = express()
    .use(prefix || '/', ...stack(middleware), ownRoute)
    .listen(0, '127.0.0.1');
  await once(server, 'listening');
  closeAfterTest({ close: () => server.close().closeAllConnections() });
  return `http://127.0.0.1:${server.address().port}`;
}

describe.each([
  ['before a body parser', '', (bridge) => [bridge, express.json()]],
  ['after a body parser', '', (bridge) => [express.json(), bridge]],
  ['under a path prefix', '/onem2m', (bridge) => [bridge, express.json()]],
])('mounted in Express %s', (_where, prefix, stack) => {
  const mount = async (options) => application(await serve(options, stack, prefix), 'C1');

  test("the bridge serves partial retrieves from the CSE's tree, and leaves it the rest", async () => {
    const tree = simpleTree({
      read: (path, _depth, { originator }) => (path === 'base/temp' && originator === 'C1' ? RECORDS : []),
    });
    const app = await mount({ tree, cseBase: { rn: 'base', csi: '/id' } });
    const temp = `${prefix}/base/temp`;
    for (const reply of [
      await app.retrieve(`${temp}?atrl=mni`),
      await app.retrieve(`${prefix}/~/id/-/temp%23mni`),
      await app.request('GET', temp, { 'm2m:atrl': ['mni'] }),
    ])
      expect(reply.json).toEqual({ 'm2m:cnt': { mni: 10 } });
    expect((await app.retrieve(`${temp}x?atrl=mni`)).rsc).toBe(4004);
    expect((await app.delete(`${temp}?atrl=mni`)).rsc).toBe(4000);
    expect((await app.retrieve(temp)).json).toEqual({ own: 'GET' });
    expect((await app.update(temp, UPDATE)).json).toEqual({ own: UPDATE });
  });

  test('a request reaches a CSE upstream with its body', async () => {
    const cse = await startCse();
    const app = await mount({ cse: cse.url });
    await app.update(`${prefix}/cse-in/temp`, JSON.stringify(UPDATE, null, 2));
    expect(cse.requests).toMatchObject([{ target: '/cse-in/temp', content: UPDATE }]);
  });
});

// From Node 26 on, a stream's `read()` gives one chunk, and no longer all that it holds.
test.each(['POST', 'PUT'])('a %s whose chunks have all come before the bridge has it passes whole', async (method) => {
  const cse = await startCse();
  const whenComplete = (incoming, response, next) =>
    incoming.complete ? next() : setImmediate(whenComplete, incoming, response, next);
  const origin = await serve({ cse: cse.url }, (bridge) => [whenComplete, bridge]);

  const headers = { 'Content-Type': 'application/json', 'X-M2M-Origin': 'C1', 'X-M2M-RI': '1' };
  const sent = request(`${origin}/cse-in/temp`, { method, headers, agent: false });
  // It is longer than the opening that the bridge looks at, and shorter than a stream's buffer.
  const content = { 'm2m:cnt': { lbl: ['a', 'b', 'c'].map((letter) => letter.repeat(4200)) } };
  for (const chunk of JSON.stringify(content).split(/(?=,)/)) sent.write(chunk);
  await once(sent.end(), 'response');
  expect(cse.requests).toMatchObject([{ content }]);
});

test("a DELETE with a range reaches the application's own routes, and never a CSE", async () => {
  const cse = await startCse();
  const origin = await serve({ cse: cse.url });
  expect((await application(origin, 'C1').delete('/cse-in/temp?to=-3600')).status).toBe(405);
  expect((await send(origin, '/cse-in/temp?to=-3600', { method: 'DELETE' })).status).toBe(405);
  expect(cse.requests.filter(({ method }) => method === 'DELETE')).toEqual([]);
  expect((await send(await serve(), '/report?to=-3600', { method: 'DELETE' })).json).toEqual({ own: 'DELETE' });
});
