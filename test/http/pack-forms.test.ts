import { join } from 'node:path';
import { DEMO_FILES, startBridge } from '../support/bridge.js';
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
