import { once } from 'node:events';
import { getBlock } from '../../src/coap/block.js';
import { decode, decodeHeader } from '../../src/coap/datagram/packet.js';
import { getOption, getUint, METHOD, OPTION, uintOption } from '../../src/coap/index.js';
import { DEFAULT_TIMING } from '../../src/coap/settings.js';
import { badLink, startRelay } from './relay.js';
import {
  block2,
  bytes,
  content,
  echo,
  FORMAT,
  get,
  IMPATIENT,
  LOOPBACK,
  message,
  openClient,
  REGISTER,
  serve,
  serveUpdates,
  until,
} from './support.js';

/** `LINK_SPEEDUP=1` runs the link and the protocol at their real pace, which takes minutes. */
const SPEEDUP = Number(process.env.LINK_SPEEDUP ?? 40);
const PSK = { name: 'a', identity: Buffer.from('a'), key: bytes(16) };

describe.each(['UDP', 'DTLS'])('over %s with 15% loss, duplicates and 300 ms of delay', (transport) => {
  // On a busy machine, what merely expires must not do so early.
  const isExpiry = (key) => /Lifetime|notificationTurn|observerCheck/.test(key);
  const scaled = Object.entries(DEFAULT_TIMING).map(([key, value]) => [
    key,
    key.endsWith('Ms') && !isExpiry(key) ? value / SPEEDUP : value,
  ]);
  const timing = {
    ...Object.fromEntries(scaled),
    // One exchange in 600 loses all of five transmissions, and a busy machine shifts which datagram meets which fate.
    maxRetransmit: SPEEDUP === 1 ? DEFAULT_TIMING.maxRetransmit : 8,
  };
  const options = { timing, verifyAddresses: true };
  const timeout = 30_000 + 600_000 / SPEEDUP;

  async function connect({ server, port }, seed) {
    const isSecure = transport === 'DTLS';
    const bound = isSecure ? await server.listenForDtls(LOOPBACK, 0, { psks: [PSK], maxSessions: 1 }) : { port };
    const { target } = await startRelay(bound.port, badLink({ seed, delayMs: 300 / SPEEDUP }));
    const limits = { upstreamTimeoutMs: DEFAULT_TIMING.transferLifetimeMs };
    return { target, client: openClient({ timing, limits, dtls: isSecure ? { psk: PSK } : undefined }) };
  }

  test.each([1, 2])(
    'a body of 10 KB is run once, and comes back (seed %d)',
    async (seed) => {
      const served = await serve(echo, options);
      const { client, target } = await connect(served, seed);
      const { payload } = await client.request({ ...target, method: METHOD.POST, payload: bytes(10_000) });
      expect([payload.equals(bytes(10_000)), served.requests.length]).toEqual([true, 1]);
    },
    timeout,
  );

  test.each([3, 4])(
    'an observer gets each of four states of 6 KB (seed %d)',
    async (seed) => {
      const states = ['a', 'b', 'c', 'd'].map((name) => bytes(6000, name));
      // A client whose blocks a renewal has overtaken reads again (RFC 7959, 2.6), and must then get the current state.
      let current = 0;
      async function* updates(signal) {
        while (current < states.length - 1) yield content(states[++current]);
        await once(signal, 'abort');
      }
      const served = await serve(
        async ({ observe }) => ({ ...content(states[current]), updates: observe && updates(observe) }),
        options,
      );
      const { client, target } = await connect(served, seed);
      const request = { ...target, method: METHOD.FETCH, options: [FORMAT], payload: bytes(1500) };
      const heard = [];
      for await (const { payload } of client.observe(request)) {
        if (heard.push(states.findIndex((state) => state.equals(payload))) === states.length) break;
      }
      expect([heard, served.requests.filter(({ observe }) => observe).length]).toEqual([[0, 1, 2, 3], 1]);
    },
    timeout,
  );
});

test('the time limit of a client is for each block, unless the request has its own', async () => {
  const { port } = await serve(async () => content(bytes(25_000)));
  const { target } = await startRelay(port, badLink({ loss: 0, duplicates: 0, delayMs: 25 }));
  const client = openClient({ limits: { upstreamTimeoutMs: 1000 } });
  const own = openClient().request({
    ...(await startRelay(port, badLink({ loss: 0, delayMs: 25 }))).target,
    timeoutMs: 1000,
  });
  await Promise.all([
    expect(own).rejects.toMatchObject({ kind: 'timeout' }),
    expect(client.request(target)).resolves.toMatchObject({ code: '2.05' }),
  ]);
});

test('an observer that loses every request for a block registers again', async () => {
  const { port, push, requests } = await serveUpdates(content('small'), { timing: { notificationTurnMs: 1 } });
  const relay = await startRelay(port, (datagram, direction, deliver) => {
    const { message } = decode(datagram, decodeHeader(datagram)!)!;
    if (direction === 'down' || !getBlock(message, OPTION.block2)) deliver(datagram);
  });
  const notifications = openClient({ timing: { ackTimeoutMs: 100, maxRetransmit: 2 } }).observe(relay.target);
  await notifications.next();
  push(content(bytes(3000)));
  const next = notifications.next();
  await until(() => requests[0].observe!.aborted);
  push(content('small again'));
  expect(`${(await next).value!.payload}`).toBe('small again');
});

describe('a notification', () => {
  test('waits for the blocks of the last for longer than another response would', async () => {
    const { peer, push, source } = await serveUpdates(content(bytes(3000)), { timing: { transferTurnMs: 1 } });
    push(content('next'));
    const first = await peer.ask(get(REGISTER));
    expect([await peer.beforePong(), source.pulls]).toEqual([[], 0]);
    expect(await peer.download(first, get())).toEqual(bytes(3000));
    expect(`${(await peer.next()).payload}`).toBe('next');
  });

  test('is confirmed by a request for its next block, and holds back the next until its last block is confirmed', async () => {
    const { peer, push, source } = await serveUpdates(content('small'), { timing: { ackTimeoutMs: 60_000 } });
    await peer.ask(get(REGISTER));
    for (const state of [bytes(2000), 'next']) push(content(state));
    await peer.next();
    peer.send(get(block2(1)));
    const [, last] = [await peer.next(), await peer.next()];
    expect([last.type, last.payload, await peer.beforePong(), source.pulls]).toEqual([
      'CON',
      bytes(2000).subarray(1024),
      [],
      1,
    ]);
    peer.settle('ACK', last);
    expect(`${(await peer.next()).payload}`).toBe('next');
  });

  test.each([
    ['later', 'CON'],
    ['first', 'NON'],
  ] as const)('is renewed for a client that acknowledges it only once, in vain: a %s one', async (which, type) => {
    const { peer, push, server } = await serveUpdates(content('1'), { timing: { ackTimeoutMs: 100 } });
    peer.send(get(REGISTER), { type });
    if (which === 'later') await peer.next().then(() => push(content('2')));
    const lost = await peer.next();
    await until(() => peer.inbox.some(({ id }) => id !== lost.id));
    const renewed = peer.inbox.find(({ id }) => id !== lost.id)!;
    expect(renewed.payload).toEqual(lost.payload);
    expect(getUint(renewed, OPTION.observe)).toBeGreaterThan(getUint(lost, OPTION.observe)!);
    push(content('3'));
    await until(() =>
      peer.inbox.splice(0).some((each) => each.id !== lost.id && (peer.settle('ACK', each), `${each.payload}` === '3')),
    );
    expect(server.observers).toBe(1);
  });

  test('is the only one outstanding for its client, and all end together when that is gone', async () => {
    const { peer, server } = await serveUpdates(content('1'), { timing: { ...IMPATIENT, observerCheckMs: 500 } });
    const tokens = [1, 2, 3].map(() => peer.send(get(REGISTER)).token);
    await until(() => peer.inbox.length >= tokens.length);
    await until(() => server.observers === 0);
    const notified = peer.inbox.filter(({ type }) => type === 'CON').map(({ token }) => token);
    expect(new Set(notified).size).toBe(1);
  });

  test.each(['ignored', 'cancelled'])('of a large FETCH that was %s does not break another', async (fate) => {
    const updates = { [Symbol.asyncIterator]: () => ({ next: () => new Promise<never>(() => undefined) }) };
    const { peer } = await serve(async ({ payload }) => ({ ...content(bytes(3000, `${payload}`)), updates }), {
      timing: { transferTurnMs: fate === 'cancelled' ? 60_000 : 1 },
    });
    const fetch = (body, ...options) => message(METHOD.FETCH, body, FORMAT, ...options);
    const { token } = await peer.ask(fetch('a', REGISTER));
    if (fate === 'cancelled') await peer.ask(fetch('a', uintOption(OPTION.observe, 1)), { token });
    expect(await peer.download(await peer.ask(fetch('b', REGISTER)), fetch(''))).toEqual(bytes(3000, 'b'));
  });

  test('outlasts a late request for a block of an earlier response', async () => {
    const { peer, push } = await serveUpdates(content('small'));
    const fetch = (body, ...options) => message(METHOD.FETCH, body, FORMAT, ...options);
    await peer.ask(fetch('a', REGISTER));
    push(content(bytes(3000)));
    const first = await peer.response();
    expect((await peer.ask(fetch('', block2(2)))).code).toBe('4.08');
    expect(await peer.download(first, fetch(''))).toEqual(bytes(3000));
  });

  test('has its number in a later block only for a client that repeats its registration there', async () => {
    const { peer } = await serveUpdates(content(bytes(3000)));
    const first = await peer.ask(get(REGISTER));
    expect(getOption(await peer.ask(get(block2(1)), { token: first.token }), OPTION.observe)).toBeUndefined();
    const last = await peer.ask(get(REGISTER, block2(2)), { token: first.token });
    expect([getBlock(last, OPTION.block2)!.more, getUint(last, OPTION.observe)]).toEqual([
      false,
      getUint(first, OPTION.observe),
    ]);
  });
});
