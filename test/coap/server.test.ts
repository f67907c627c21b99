import os from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { BridgeError } from '../../src/base/error.js';
import { encode } from '../../src/coap/datagram/packet.js';
import { CoapServer, getUint, METHOD, OPTION, stringOption, uintOption } from '../../src/coap/index.js';
import {
  afterTest,
  bytes,
  content,
  echo,
  FORMAT,
  gate,
  get,
  IMPATIENT,
  LOOPBACK,
  message,
  openClient,
  RawPeer,
  serve,
  until,
} from './support.js';

describe('messages', () => {
  test.each(Object.entries(METHOD))('%s reaches the handler, and its response is piggybacked', async (_, code) => {
    const { peer, port, requests } = await serve(echo);
    const { id, token } = peer.send(message(code, 'body', FORMAT));
    expect(await peer.next()).toMatchObject({ type: 'ACK', id, token, payload: Buffer.from('body') });
    expect(requests).toMatchObject([
      {
        code,
        multicast: false,
        local: { address: LOOPBACK, port },
        peer: { address: LOOPBACK, port: peer.target.port },
      },
    ]);
  });

  test('a duplicate gets the same response again', async () => {
    let runs = 0;
    const { peer } = await serve(async () => content(`${++runs}`));
    const first = await peer.ask(message(METHOD.POST));
    expect(await peer.ask(message(METHOD.POST), { id: first.id, token: first.token })).toEqual(first);
    expect(`${(await peer.ask(message(METHOD.POST), { id: first.id })).payload}`).toBe('2');
  });

  test('a NON request gets one NON response, however often it comes', async () => {
    const { peer } = await serve(echo);
    const sent = peer.send(get(), { type: 'NON' });
    peer.send(sent.message, sent);
    expect(await peer.beforePong()).toMatchObject([{ type: 'NON', code: '2.05', token: sent.token }]);
  });

  test('a slow response is separate, and repeated until it is acknowledged', async () => {
    const { opened, open } = gate();
    const timing = { piggybackMs: 5, ackTimeoutMs: 20 };
    const { peer } = await serve(() => opened.then(() => content('late')), { timing });
    const sent = peer.send(get());
    expect(await peer.next()).toMatchObject({ type: 'ACK', code: '0.00', id: sent.id });
    peer.send(sent.message, sent);
    expect(await peer.next()).toMatchObject({ type: 'ACK', code: '0.00', id: sent.id });
    open();
    const response = await peer.next();
    expect(response).toMatchObject({ type: 'CON', code: '2.05', token: sent.token });
    expect(await peer.response()).toEqual(response);
  });

  test('a handler that gives nothing sends only the acknowledgement', async () => {
    const { peer } = await serve(async () => undefined);
    peer.send(get());
    expect(await peer.beforePong()).toMatchObject([{ type: 'ACK', code: '0.00' }]);
  });
});

describe('refusals', () => {
  const accept = uintOption(OPTION.accept, 50);
  test.each([
    ['a repeated critical option', get(accept, accept), '4.02'],
    ['a repeated option of the application', get(uintOption(279, 1), uintOption(279, 2)), '4.02'],
    ['a critical option that is too long', get(uintOption(OPTION.block2, 2 ** 24)), '4.02'],
    ['an unknown method', message('0.09'), '4.05'],
    ['a proxy request', get(stringOption(OPTION.proxyUri, 'coap://example.net/')), '5.05'],
    ['a path that is not UTF-8', get({ number: OPTION.uriPath, value: Buffer.of(0xff) }), '4.00'],
    ['block size exponent 7', get(uintOption(OPTION.block2, 7)), '4.00'],
    ['an option of the application', get(uintOption(279, 1)), '2.05'],
    ['an unknown elective option', get(uintOption(65000, 1)), '2.05'],
  ])('%s', async (_, request, code) => {
    const { peer } = await serve(echo, { knownOptions: [279] });
    expect((await peer.ask(request)).code).toBe(code);
  });

  test('an elective option that is repeated or of the wrong length is ignored', async () => {
    const { peer, requests } = await serve(echo);
    const tooLong = [OPTION.observe, OPTION.size1].map((number) => ({ number, value: Buffer.alloc(5, number & 8) }));
    await peer.ask(get(...tooLong, uintOption(OPTION.etag, 0), FORMAT, uintOption(OPTION.contentFormat, 50)));
    expect(requests).toMatchObject([{ options: [FORMAT], observe: undefined }]);
  });

  test('a NON request with an unknown critical option is rejected', async () => {
    const { peer } = await serve(echo);
    expect((await peer.ask(get(uintOption(279, 1)), { type: 'NON' })).type).toBe('RST');
  });

  test('another version, a runt and a malformed NON are ignored', async () => {
    const { peer } = await serve(echo);
    for (const hex of ['80011234', '00011234', '4001', '', '50011234ff']) peer.sendRaw(Buffer.from(hex, 'hex'));
    expect(await peer.beforePong()).toEqual([]);
  });

  test('a BridgeError becomes its status', async () => {
    const { peer, errors } = await serve(() => Promise.reject(new BridgeError('not-found', 'no such thing')));
    const { code, payload } = await peer.ask(get());
    expect([code, `${payload}`, errors]).toEqual(['4.04', 'no such thing', []]);
  });

  test('a response that fits no datagram becomes 5.00', async () => {
    const { peer, errors } = await serve(async () => content('', { number: 2, value: bytes(65_600) }));
    expect([(await peer.ask(get())).code, errors.length]).toEqual(['5.00', 1]);
  });

  test('too many requests at once get 5.03', async () => {
    const { opened, open } = gate();
    const limits = { coapRequests: 1 };
    const { peer } = await serve(() => opened.then(() => content('')), { limits, timing: { piggybackMs: 9000 } });
    peer.send(get());
    const refusal = await peer.ask(get());
    expect([refusal.code, getUint(refusal, OPTION.maxAge)]).toEqual(['5.03', 5]);
    open();
    expect([(await peer.next()).code, (await peer.ask(get())).code]).toEqual(['2.05', '2.05']);
  });

  test('generated and mutated datagrams cause no internal error', async () => {
    const { peer, errors, target } = await serve(async () => content(bytes(100)), { timing: IMPATIENT });
    const option = fc.record({
      number: fc.constantFrom(...Object.values(OPTION)),
      value: fc.uint8Array({ maxLength: 3 }).map((value) => Buffer.from(value)),
    });
    const cases = fc.record({
      code: fc.constantFrom(...Object.values(METHOD)),
      options: fc.array(option, { maxLength: 3 }),
      payload: fc.constantFrom(0, 5, 16, 64).map((length) => bytes(length)),
      mutation: fc.tuple(fc.nat(200), fc.nat(255)),
    });
    for (const [id, { mutation, ...message }] of fc.sample(cases, { seed: 7252, numRuns: 2000 }).entries()) {
      const datagram = encode({ type: 'CON', id, token: 'aa', message });
      datagram[mutation[0]] = mutation[1];
      peer.sendRaw(datagram);
      if (id % 100 === 99) await openClient().request(target);
    }
    expect(errors).toEqual([]);
    expect(peer.inbox.filter(({ code }) => code === '2.05').length).toBeGreaterThan(100);
  });
});

describe('sockets', () => {
  test('"::" serves both families, and gives an IPv4 peer its IPv4 address', async () => {
    const { port, requests } = await serve(echo, {}, '::');
    for (const host of ['[::1]', LOOPBACK]) await openClient().request({ host, port });
    expect(requests.map(({ peer, local }) => [peer.address, local])).toEqual([
      ['::1', { address: '::1', port }],
      [LOOPBACK, { address: LOOPBACK, port }],
    ]);
  });

  // Linux gives loopback all of 127.0.0.0/8, and by itself answers from 127.0.0.1.
  (process.platform === 'linux' ? test : test.skip).each(['0.0.0.0', '::'])(
    'on %s a response leaves from the address that was asked, also from one that is added later',
    async (host) => {
      const lo = [LOOPBACK, '127.0.0.2'].map((address) => ({ address, family: 'IPv4' }));
      const interfaces = jest.spyOn(os, 'networkInterfaces').mockReturnValue({ lo } as never);
      afterTest(() => interfaces.mockRestore());
      const { port, peer, requests } = await serve(echo, {}, host);
      const answererOf = async (address) => {
        peer.socket.send(encode({ type: 'CON', id: 1, token: '', message: get() }), port, address);
        return (await peer.next()).from.address;
      };
      expect(await answererOf('127.0.0.2')).toBe('127.0.0.2');
      expect(requests[0].local).toEqual({ address: '127.0.0.2', port });
      lo.push({ address: '127.0.0.3', family: 'IPv4' });
      while ((await answererOf('127.0.0.3')) !== '127.0.0.3') await sleep(50);
      await expect(new CoapServer(echo).listen(host, port)).rejects.toThrow('EADDRINUSE');
    },
  );

  test('close waits for a request in flight, refuses new ones, and frees the port', async () => {
    const { opened, open } = gate();
    const { server, target, requests } = await serve(() => opened.then(() => content(bytes(5000))), {
      timing: { transferTurnMs: 9000 },
    });
    const inFlight = openClient().request(target);
    await until(() => requests.length === 1);
    const closed = server.close(9000);
    expect((await openClient().request(target)).code).toBe('5.03');
    open();
    expect((await inFlight).payload).toEqual(bytes(5000));
    await closed;
    const next = new CoapServer(echo);
    expect(await next.listen(LOOPBACK, target.port)).toEqual({ address: LOOPBACK, port: target.port });
    await next.close();
  });

  test('close gives up on a handler that never ends', async () => {
    const { server, peer, requests } = await serve(() => new Promise(() => undefined));
    peer.send(get());
    await until(() => requests.length === 1);
    await expect(server.close(20)).resolves.toBeUndefined();
  });
});

describe('multicast', () => {
  const group = '239.255.56.83';

  test('a group hears successes from the unicast port, and no errors or resets', async () => {
    const {
      port,
      requests,
      peer: unicast,
    } = await serve(async ({ payload }) => (payload.length > 0 ? message(`${payload}`) : undefined), {
      multicast: { groups: [group] },
      timing: { leisureMs: 1 },
    });
    const peer = await RawPeer.open(port);
    peer.socket.setMulticastInterface(LOOPBACK);
    const sent = [message(METHOD.GET, '4.04'), get(), get(uintOption(65001, 1)), message(METHOD.GET, '2.05')];
    sent.forEach((message, id) => peer.socket.send(encode({ type: 'NON', id, token: '', message }), port, group));
    expect(await peer.next()).toMatchObject({ type: 'NON', code: '2.05', from: { address: LOOPBACK, port } });
    expect(await peer.beforePong()).toEqual([]);
    expect((await unicast.ask(message(METHOD.GET, '4.04'), { type: 'NON' })).code).toBe('4.04');
    expect(requests.map(({ multicast }) => multicast)).toEqual([true, true, true, false]);
  });

  test('a group of the other family is refused by name', async () => {
    await expect(new CoapServer(echo).listen(LOOPBACK, 0, { groups: ['ff02::158'] })).rejects.toThrow(
      'cannot join the multicast group "ff02::158"',
    );
  });
});
