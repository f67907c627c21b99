import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { startBridge } from '../support/bridge.js';
import { closeAfterTest } from '../support/cleanup.js';

/** A bridge in front of a bare server, as the stand-in would wait for whole bodies. */
async function start(listener = undefined) {
  const server = createServer(listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  closeAfterTest({ close: () => server.close().closeAllConnections() });
  const bridge = await startBridge({ cse: `http://127.0.0.1:${server.address().port}/cse-in` });
  const open = (method) =>
    request(`${bridge.urls.http}/cse-in/a`, { method, agent: false }).on('error', () => undefined);
  return { server, bridge, open };
}

// The body of an UPDATE is also copied for the journal.
describe.each(['POST', 'PUT'])('with %s', (method) => {
  test('a body over the limit passes both ways, even if it mentions atrl', async () => {
    const { bridge } = await start(async (incoming, outgoing) => outgoing.end(Buffer.concat(await incoming.toArray())));
    const body = Buffer.concat([Buffer.from('atrl'), randomBytes(9 * 2 ** 20)]);
    expect((await bridge.send('/cse-in/a', { method, body })).bytes.equals(body)).toBe(true);
  });

  test('chunks pass both ways before either body has ended', async () => {
    const { open } = await start((incoming, outgoing) => incoming.pipe(outgoing));
    const sent = open(method);
    sent.write('a'.repeat(2000));
    const [reply] = await once(sent, 'response');
    sent.end('z');
    expect(Buffer.concat(await reply.toArray()).toString()).toBe(`${'a'.repeat(2000)}z`);
  });

  test('a client that leaves within its body ends the request upstream', async () => {
    const { server, open } = await start();
    const sent = open(method);
    sent.write('a'.repeat(2000));
    const [incoming, outgoing] = await once(server, 'request');
    incoming.on('error', () => undefined).resume();
    sent.destroy();
    await once(outgoing, 'close');
    expect(outgoing.writableFinished).toBe(false);
  });

  test('a client that is still sending hears that the CSE has dropped the connection', async () => {
    const { open } = await start((incoming) => incoming.destroy());
    const sent = open(method);
    sent.write('a'.repeat(100_000));
    const [reply] = await once(sent, 'response');
    expect(reply.statusCode).toBe(502);
    sent.destroy();
  });
});

test('the target, the status, and the case, order and repetition of headers stay', async () => {
  const headers = ['X-M2M-rsc', '4105', 'Set-Cookie', 'a', 'Set-Cookie', 'b'];
  const { server, bridge } = await start((_incoming, outgoing) => outgoing.writeHead(409, headers).end());
  const arrived = once(server, 'request');
  const path = '/~/id-in/a%2Fb/%zz?fu=1&lbl=a+b&&x';
  const sent = request(bridge.urls.http, { path, agent: false, headers: { 'X-M2M-Origin': 'C1', 'x-M2m-RI': '1' } });
  const [[reply], [incoming]] = await Promise.all([once(sent.end(), 'response'), arrived]);
  expect(incoming.url).toBe(path);
  expect(incoming.rawHeaders.join()).toContain('X-M2M-Origin,C1,x-M2m-RI,1');
  expect([reply.resume().statusCode, ...reply.rawHeaders.slice(0, 6)]).toEqual([409, ...headers]);
});

test('a reply that breaks off does not reach the client as a whole one', async () => {
  const { bridge } = await start((_incoming, outgoing) => outgoing.write('half', () => outgoing.destroy()));
  await expect(bridge.send('/page')).rejects.toThrow();
});
