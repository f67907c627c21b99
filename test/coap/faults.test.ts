import { once } from 'node:events';
import * as coap from 'coap';
import {
  CoapServer,
  getOption,
  getUint,
  METHOD,
  OPTION,
  parseTarget,
  targetOf,
  targetOptions,
  uintOption,
} from '../../src/coap/index.js';
import {
  afterTest,
  block2,
  bytes,
  content,
  echo,
  FORMAT,
  gate,
  get,
  LOOPBACK,
  message,
  openClient,
  RawPeer,
  REGISTER,
  serve,
  serveUpdates,
  until,
} from './support.js';

describe("the faults of the coap package's server", () => {
  test('1: Block1 takes a new token for each block, and applies the body once', async () => {
    const { peer, requests } = await serve(async () => message('2.04'));
    expect((await peer.upload(METHOD.iPATCH, bytes(3020))).code).toBe('2.04');
    expect(requests.map(({ payload }) => payload)).toEqual([bytes(3020)]);
  });

  test('1: Block1 has a size limit', async () => {
    const { peer, requests } = await serve(echo, { limits: { coapBodyBytes: 2048 } });
    const refusal = await peer.upload(METHOD.PUT, bytes(2049));
    expect([refusal.code, getUint(refusal, OPTION.size1), requests.length]).toEqual(['4.13', 2048, 0]);
  });

  test('2: Block2 takes a new token for each block, and serves one representation', async () => {
    let runs = 0;
    const { peer } = await serve(async () => content(bytes(5000, `run ${++runs}`)));
    const first = await peer.ask(message(METHOD.FETCH, 'names', FORMAT));
    expect(await peer.download(first, message(METHOD.FETCH, '', FORMAT))).toEqual(bytes(5000, 'run 1'));
    expect(runs).toBe(1);
  });

  test('2: the ETag tells apart payloads with the same bytes in another order', async () => {
    const [a, b] = [bytes(1024, 'a'), bytes(1024, 'b')];
    const payloads = [Buffer.concat([a, b]), Buffer.concat([b, a])];
    const { peer } = await serve(async () => content(payloads.pop()!));
    expect(getOption(await peer.ask(get()), OPTION.etag)).not.toEqual(getOption(await peer.ask(get()), OPTION.etag));
  });

  test('3: a duplicate that comes while the handler runs does not run it again', async () => {
    const { opened, open } = gate();
    const { peer, requests } = await serve(() => opened.then(() => message('2.04')), { timing: { piggybackMs: 9000 } });
    const sent = peer.send(message(METHOD.POST));
    peer.send(sent.message, sent);
    expect(await peer.beforePong()).toEqual([]);
    open();
    expect((await peer.next()).code).toBe('2.04');
    expect(requests).toHaveLength(1);
  });

  test('4: a large notification goes by Block2', async () => {
    const { peer, push } = await serveUpdates(content('small'));
    await peer.ask(message(METHOD.FETCH, 'names', FORMAT, REGISTER));
    push(content(bytes(3000)));
    expect(await peer.download(await peer.response(), message(METHOD.FETCH, '', FORMAT))).toEqual(bytes(3000));
  });

  test('4: an observer that registered with NON gets nothing typed ACK', async () => {
    const { peer, push } = await serveUpdates(content('1'));
    push(content('2'));
    const received = [await peer.ask(get(REGISTER), { type: 'NON' }), await peer.response()];
    expect(received.map(({ type, payload }) => `${type} ${payload}`)).toEqual(['CON 1', 'CON 2']);
  });

  test('5: pings and stray resets do not reach the handler', async () => {
    const { peer, requests } = await serve(echo);
    for (const type of ['RST', 'ACK', 'NON'] as const) peer.send(message('0.00'), { type, token: '' });
    expect(await peer.beforePong()).toEqual([]);
    expect(requests).toEqual([]);
  });

  test('5: an unknown critical option gets 4.02', async () => {
    const { peer, requests } = await serve(echo);
    const refusal = await peer.ask(get(uintOption(65001, 1)));
    expect([refusal.code, `${refusal.payload}`, requests]).toEqual(['4.02', 'critical option 65001 is unknown', []]);
  });

  test("6: an error goes to the sender's address without the exception's text", async () => {
    const secret = new Error('secret');
    const { port, errors } = await serve(() => Promise.reject(secret));
    const peer = await RawPeer.open(port, process.platform === 'linux' ? '127.0.0.2' : LOOPBACK);
    const reply = await peer.ask(get(), { token: 'ab' });
    expect([reply.code, reply.token, `${reply.payload}`]).toEqual(['5.00', 'ab', 'internal error']);
    expect(errors).toEqual([secret]);
  });

  test.each([
    ['a token of 9 bytes', '49011234000000000000000000'],
    ['a cut token', '44011234aa'],
    ['a cut option', '40011234b561'],
    ['an option cut by one byte', '40011234b261'],
    ['a cut option header', '40011234d0'],
    ['the reserved option delta', '40011234f0'],
    ['a marker with no payload', '40011234ff'],
    ['an empty message with a token', '41001234aa'],
    ['a reserved code class', '40e11234'],
    ['a response', '40451234'],
  ])('6: %s gets a reset', async (_, hex) => {
    const { peer, requests } = await serve(echo);
    peer.sendRaw(Buffer.from(hex, 'hex'));
    expect(await peer.next()).toMatchObject({ type: 'RST', id: 0x1234, code: '0.00' });
    expect(requests).toEqual([]);
  });

  test('7: a finished request leaves no timer', async () => {
    const { peer } = await serve(echo);
    const set = jest.spyOn(globalThis, 'setTimeout');
    const cleared = jest.spyOn(globalThis, 'clearTimeout');
    afterTest(() => jest.restoreAllMocks());
    for (let i = 0; i < 25; i++) for (const type of ['CON', 'NON'] as const) await peer.ask(get(), { type });
    const lasting = set.mock.results.filter((_, i) => set.mock.calls[i]![1]! > 100).map(({ value }) => value);
    expect(lasting.length).toBeGreaterThan(0);
    expect(lasting.filter((timer) => !cleared.mock.calls.some(([other]) => other === timer))).toHaveLength(0);
  });

  test('8: Observe=1 ends the observation', async () => {
    const { peer, server, requests, source } = await serveUpdates(content('1'));
    const { token } = await peer.ask(get(REGISTER));
    const reply = await peer.ask(get(uintOption(OPTION.observe, 1)), { token });
    expect([reply.code, getOption(reply, OPTION.observe)]).toEqual(['2.05', undefined]);
    expect([server.observers, requests[0]!.observe!.aborted]).toEqual([0, true]);
    await until(() => source.released === 1);
  });

  test("8: the response to a registration has the handler's code", async () => {
    const { peer, server, source } = await serveUpdates(message('4.04'));
    const reply = await peer.ask(get(REGISTER));
    expect([reply.code, getOption(reply, OPTION.observe), server.observers]).toEqual(['4.04', undefined, 0]);
    expect(source).toMatchObject({ pulls: 0, released: 1 });
  });

  test('9: a FETCH with no Content-Format gets 4.15 with its token', async () => {
    const { peer } = await serve(echo);
    expect(await peer.ask(message(METHOD.FETCH, 'x'), { token: 'cafe' })).toMatchObject({
      code: '4.15',
      token: 'cafe',
    });
  });

  test('9: Accept is enforced', async () => {
    const { peer } = await serve(async () => content('x', FORMAT));
    expect((await peer.ask(get(uintOption(OPTION.accept, 320)))).code).toBe('2.05');
    expect((await peer.ask(get(uintOption(OPTION.accept, 50)))).code).toBe('4.06');
  });

  test('9: a binary ETag stays as it is, both ways and in every block', async () => {
    const etag = { number: OPTION.etag, value: Buffer.from('ff00c3fe', 'hex') };
    const { peer, requests } = await serve(async () => content(bytes(2000), etag));
    for (const reply of [await peer.ask(get(etag)), await peer.ask(get(block2(1)))]) {
      expect(reply.options.filter(({ number }) => number === OPTION.etag)).toEqual([etag]);
    }
    expect(requests[0]!.options).toEqual([etag]);
  });

  test('10: segments and query items are not run together, and option 2053 is sound', async () => {
    const version = uintOption(2053, 2048);
    const { peer, requests } = await serve(async () => content('x', version, FORMAT));
    const target = { path: ['a/b', 'c?d', ''], query: ['e=f&g', 'h'] };
    expect((await peer.ask(get(...targetOptions(target)))).options).toEqual([FORMAT, version]);
    expect(targetOf(requests[0]!)).toEqual(target);
  });

  test('11: a second server cannot bind the same port', async () => {
    const { port } = await serve(echo);
    await expect(new CoapServer(echo).listen(LOOPBACK, port)).rejects.toMatchObject({ code: 'EADDRINUSE' });
  });
});

describe("the faults of the coap package's client", () => {
  test('a large body goes by Block1 unasked', async () => {
    const { target } = await serve(echo);
    const reply = await openClient().request({ ...target, method: METHOD.POST, payload: bytes(100_000) });
    expect(reply.payload.equals(bytes(100_000))).toBe(true);
  });

  test('an empty ACK and then silence ends at the deadline', async () => {
    const device = await RawPeer.open();
    const outcome = openClient()
      .request({ ...device.target, timeoutMs: 200 })
      .catch((error) => error);
    device.settle('ACK', await device.next());
    expect(await outcome).toMatchObject({ kind: 'timeout', message: expect.stringContaining('200 ms') });
  });

  test('a reset is an error, not a response with code 0.00', async () => {
    const device = await RawPeer.open();
    const reply = openClient().request(device.target);
    device.settle('RST', await device.next());
    await expect(reply).rejects.toMatchObject({ kind: 'upstream' });
  });

  test('a path is percent-decoded', async () => {
    const { target, requests } = await serve(echo);
    await openClient().request({ ...target, options: targetOptions(parseTarget('/a%2Fb/%23lbl')) });
    expect(targetOf(requests[0]!).path).toEqual(['a/b', '#lbl']);
  });
});

describe('the unrepaired package as a peer', () => {
  test('its client reads a large response', async () => {
    const { port } = await serve(async () => content(bytes(5000)));
    const [response] = await once(coap.request({ host: LOOPBACK, port, agent: new coap.Agent() }).end(), 'response');
    expect(response.payload).toEqual(bytes(5000));
  });

  test('its server takes a large body', async () => {
    const server = coap.createServer((request, response) => response.end(`${request.payload.equals(bytes(5000))}`));
    await new Promise((resolve) => server.listen(0, LOOPBACK, resolve));
    afterTest(() => server.close());
    const { port } = (server._sock as RawPeer['socket']).address();
    const reply = await openClient().request({ host: LOOPBACK, port, method: METHOD.PUT, payload: bytes(5000) });
    expect(`${reply.payload}`).toBe('true');
  });
});
