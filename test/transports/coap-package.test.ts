import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import * as coap from 'coap';
import { METHOD, OPTION, stringOption, uintOption } from '../../src/coap/index.js';
import { createBridge } from '../../src/index.js';
import { simpleTree } from '../../src/engine/index.js';
import { decodePack, resolvePack } from '../../src/senml/index.js';
import { FORMAT, get, LOOPBACK, message, RawPeer, REGISTER, until } from '../coap/support.js';
import { closeAfterTest } from '../support/cleanup.js';
import { coapClientOf, eventually } from '../support/live.js';

const ETCH = 'application/senml-etch+json';
const A = { n: 'd/a', v: 1 };
const large = (digit) => [{ n: 'd/a', vs: String(digit).repeat(3000) }];
const recordsIn = (payload) => resolvePack(decodePack(payload));

async function stockServer(listener) {
  const socket = createSocket('udp4').bind(0, LOOPBACK);
  await once(socket, 'listening');
  const server = coap.createServer(listener).listen(socket);
  closeAfterTest({ close: () => (server.close(), socket.close()) });
  return socket.address().port;
}

async function start(isStock, options = {}) {
  const bridge = closeAfterTest(await createBridge({ httpPort: 0, coapPort: 0, ...options }));
  await bridge.engine.patch('/', [A]);
  const port = isStock ? await stockServer(bridge.coapListener) : Number(new URL((await bridge.listen()).coap).port);
  const socket = closeAfterTest(createSocket('udp4'));
  const agent = new coap.Agent({ socket });
  const send = async (parameters, body = undefined) => {
    const request = coap.request({ host: LOOPBACK, port, pathname: '/d', agent, ...parameters });
    return (await once(request.end(body && JSON.stringify(body)), 'response'))[0];
  };
  return { bridge, port, send };
}

describe.each([
  ["the bridge's own server", false],
  ["the package's server, with coapListener", true],
])("the coap package's client against %s", (_, isStock) => {
  test('validates a read and guards a patch with an entity tag, which it takes for text', async () => {
    const { send } = await start(isStock);
    const { ETag } = (await send({})).headers;
    const validate = async () => (await send({ options: { ETag } })).code;
    const options = { 'If-Match': Buffer.from(ETag) };
    const patch = async () => (await send({ method: 'iPATCH', contentFormat: ETCH, options }, [{ ...A, v: 2 }])).code;
    expect([await validate(), await patch(), await patch(), await validate()]).toEqual([
      '2.03',
      '2.04',
      '4.12',
      '2.05',
    ]);
  });

  test('sends and gets large packs', async () => {
    const { send } = await start(isStock);
    const options = { Block1: Buffer.of(6) };
    expect((await send({ method: 'iPATCH', contentFormat: ETCH, options }, large(1))).code).toBe('2.04');
    expect(recordsIn((await send({ method: 'FETCH', contentFormat: ETCH }, [{ n: A.n }])).payload)).toEqual(large(1));
  });

  test.each(['GET', 'FETCH'])('hears every large notification of a %s', async (method) => {
    const { bridge, send } = await start(isStock);
    await bridge.engine.patch('/', large(0));
    const heard = [];
    const stream = await (method === 'GET'
      ? send({ observe: true })
      : send({ observe: true, method, contentFormat: ETCH }, [{ n: A.n }]));
    stream.on('data', (payload) => heard.push(recordsIn(payload)));
    const states = [large(0), large(1), [A], large(2)];
    for (const [index, state] of states.entries()) {
      await bridge.engine.patch('/', state);
      await eventually(() => expect(heard).toEqual(states.slice(0, index + 1)));
    }
  });
});

describe('coapListener', () => {
  const path = stringOption(OPTION.uriPath, 'd');

  test('passes on what is for the CSE, and answers the rest', async () => {
    const records = [
      { n: 'cse/ty', v: 5 },
      { n: 'cse/rn', vs: 'cse' },
    ];
    const bridge = closeAfterTest(await createBridge({ tree: simpleTree({ read: () => records }) }));
    const port = await stockServer((request, response) =>
      bridge.coapListener(request, response, () => response.end(`own ${request.method} ${request.payload}`)),
    );
    const { request } = coapClientOf(`coap://${LOOPBACK}:${port}`);
    const options = [stringOption(279, 'Cme'), stringOption(283, 'q')];
    expect((await request('PUT', '/cse', { format: 50, body: {}, options })).text).toBe('own PUT {}');
    expect((await request('GET', '/cse', { options: [uintOption(65001, 1)] })).text).toBe('own GET ');
    expect((await request('GET', '/cse?atrl=rn', { options })).json).toEqual({ 'm2m:cb': { rn: 'cse' } });
    expect((await request('FETCH', '/cse', { format: 320, body: [{ n: 'cse/ty' }] })).records).toEqual([records[0]]);
  });

  test('runs a write once, though its duplicate comes before the response', async () => {
    const writes = [];
    const { port } = await start(true, { access: (action, name) => action === 'read' || writes.push(name) > 0 });
    writes.length = 0;
    const peer = await RawPeer.open(port);
    const sent = peer.send(message(METHOD.iPATCH, JSON.stringify([{ ...A, v: 2 }]), path, FORMAT));
    peer.send(sent.message, sent);
    // The duplicate gets the package's own acknowledgement, or the response again.
    await until(() => peer.inbox.length >= 2 && peer.inbox.some(({ code }) => code === '2.04'));
    expect(writes).toEqual([A.n]);
  });

  test.each(['CON', 'NON'] as const)('frees an observer that registered with %s at its reset', async (type) => {
    const { bridge, port } = await start(true, { limits: { observers: 1 } });
    const peer = await RawPeer.open(port);
    const isObserving = ({ options }) => options.some(({ number }) => number === OPTION.observe);
    const { token } = await peer.ask(get(REGISTER, path), { type });
    expect(isObserving(await peer.ask(get(REGISTER, path)))).toBe(false);
    await bridge.engine.patch('/', [{ ...A, v: 2 }]);
    await until(() => peer.inbox.length > 0);
    expect(peer.inbox[0]).toMatchObject({ type: 'CON', token });
    peer.settle('RST', await peer.next());
    const next = await peer.ask(get(REGISTER, path));
    expect([next.token === token, isObserving(next)]).toEqual([false, true]);
  });

  test("keeps to the principals' rules", async () => {
    const { send } = await start(true, { principals: { anonymous: { rules: { d: 'read' } } } });
    expect((await send({})).code).toBe('2.05');
    expect((await send({ method: 'iPATCH', contentFormat: ETCH }, [{ ...A, v: 2 }])).code).toBe('4.03');
  });
});
