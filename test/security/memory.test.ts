import { connect } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Engine, MemoryTree } from '../../src/engine/index.js';
import { Workload } from '../../src/services/workload.js';
import { startBridge } from '../support/bridge.js';
import { closeAfterTest, tempDirectory, tempFile } from '../support/cleanup.js';
import { eventually, openEvents } from '../support/live.js';
import { startCse } from '../support/stand-in-cse/index.js';

const A = { n: 'd/a', v: 1 };
const text = (n, length) => ({ n, vs: 'x'.repeat(length) });

/** A tree that notes the most selects that were under way at a time. */
class CountingTree extends MemoryTree {
  running = 0;
  most = 0;

  async select(...args) {
    this.most = Math.max(this.most, ++this.running);
    return super.select(...args).finally(() => this.running--);
  }
}

test('large bodies are worked on in turn, even after a failure, and a small one does not wait', async () => {
  const workload = new Workload();
  const working = new Map();
  const send = (name, bytes) =>
    workload.run({ body: { read: async () => Buffer.alloc(bytes) } }, async ({ body }) => {
      await body.read();
      await body.read();
      await new Promise((_, reject) => working.set(name, reject));
    });
  const first = send('first', 2 ** 21);
  void send('second', 2000);
  void send('small', 1000);
  await eventually(() => expect(working.has('first')).toBe(true));
  await nextTurn();
  expect([...working.keys()]).toEqual(['small', 'first']);
  working.get('first')(new Error('refused'));
  await expect(first).rejects.toThrow('refused');
  await eventually(() => expect(working.has('second')).toBe(true));
});

test('observers that one change wakes read one after another', async () => {
  const tree = new CountingTree([A]);
  const engine = new Engine(tree);
  const watches = [engine.watch('/d'), engine.watch('/d'), engine.watch('/d')];
  for (const watch of watches) await watch.next();
  const updates = Promise.all(watches.map((watch) => watch.next()));
  await engine.patch('/d', [{ ...A, v: 2 }]);
  await updates;
  expect(tree.most).toBe(1);
});

test('pipelined requests are answered one after another', async () => {
  const tree = new CountingTree([A]);
  const { urls } = await startBridge({ tree });
  const socket = connect(new URL(urls.http).port, '127.0.0.1');
  closeAfterTest({ close: () => socket.destroy() });
  const get = 'GET /d HTTP/1.1\r\nHost: x\r\nAccept: application/senml+json\r\n';
  socket.write(`${get}\r\n${get}\r\n${get}Connection: close\r\n\r\n`);
  expect((await socket.toArray()).join('').match(/200 OK/g)).toHaveLength(3);
  expect(tree.most).toBe(1);
});

test('observers share one allowance of names, and give theirs back', async () => {
  const bridge = await startBridge({ load: [tempFile([A])], limits: { observedNames: 30 } });
  const pack = Array.from({ length: 20 }, (_, index) => ({ n: `d/${index}` }));
  const first = await openEvents(bridge.urls.http, '/d', { pack });
  const refused = await bridge.fetch('/d', pack, { Accept: 'text/event-stream' });
  expect([refused.status, refused.text]).toEqual([503, expect.stringContaining('limits.observedNames')]);
  first.close();
  await eventually(async () => expect((await openEvents(bridge.urls.http, '/d', { pack })).status).toBe(200));
});

test('a stream whose events find no room is ended, or refused', async () => {
  const bridge = await startBridge({ load: [tempFile([A])], limits: { httpBufferBytes: 100_000 } });
  const streams = [await openEvents(bridge.urls.http, '/d'), await openEvents(bridge.urls.http, '/d')];
  for (const stream of streams) await stream.next();
  await bridge.engine.patch('/d', [text('d/text', 80_000)]);
  expect((await streams[0].next()).records).toHaveLength(2);
  expect(await streams[1].next()).toMatchObject({
    event: 'error',
    json: { detail: expect.stringContaining('limits.httpBufferBytes') },
  });
  expect(await streams[1].next()).toBeUndefined();
  expect((await openEvents(bridge.urls.http, '/d')).status).toBe(503);
});

test('a read of a few Records that are too large together is refused', async () => {
  const load = [tempFile([text('d/a', 600), text('d/b', 600)])];
  const bridge = await startBridge({ load, data: tempDirectory(), limits: { resultBytes: 1000 } });
  const refused = await bridge.get('/d');
  expect([refused.status, refused.text]).toEqual([413, expect.stringContaining('limits.resultBytes')]);
  expect((await bridge.fetch('/d', [{ n: 'd/a' }])).records).toHaveLength(1);
});

test('large replies of a CSE share one allowance while they arrive', async () => {
  const cse = await startCse();
  const json = JSON.stringify({ 'm2m:cnt': { rn: 'c', ty: 3, lbl: ['x'.repeat(900_000)] } });
  let stalled;
  cse.hook(({ to }) => {
    if (!to.endsWith('/stalled')) return { status: 200, headers: { 'X-M2M-RSC': 2000 }, body: json };
    // It promises one byte more than it sends.
    return (stalled = { status: 200, headers: { 'Content-Length': json.length + 1 }, body: json });
  });
  const bridge = await startBridge({ cse: cse.url, originator: 'CAdmin', limits: { upstreamBodyBytes: 1_000_000 } });
  const base = new URL(cse.url).pathname;
  for (const name of ['first', 'second']) expect((await bridge.get(`${base}/${name}`)).status).toBe(200);
  const waiting = bridge.get(`${base}/stalled`);
  await eventually(() => expect(stalled).toBeDefined());
  await eventually(async () => {
    const reply = await Promise.race([waiting, bridge.get(`${base}/third`)]);
    expect(reply.text).toContain('limits.upstreamBodyBytes');
  });
  await cse.close();
  await waiting;
});
