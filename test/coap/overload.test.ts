import { getOption, METHOD, OPTION, stringOption } from '../../src/coap/index.js';
import { isChallenge, withEchoOf } from '../../src/coap/message.js';
import {
  block2,
  blockOf,
  bytes,
  content,
  echo,
  gate,
  get,
  message,
  RawPeer,
  REGISTER,
  serve,
  serveUpdates,
  until,
} from './support.js';

const path = (name) => stringOption(OPTION.uriPath, `${name}`);
const PATIENT = { piggybackMs: 9000 };

function expectOverShare({ code, payload }, limit) {
  expect(`${code} ${payload}`).toMatch(new RegExp(`^5.03 .*limits.coapPeerPercent of limits.${limit}`));
}

async function verified(port) {
  const peer = await RawPeer.open(port);
  const unknownMethod = message('0.09');
  await peer.ask(withEchoOf(await peer.ask(unknownMethod), unknownMethod));
  return peer;
}

test.each([{ coapRequests: 8 }, { coapBufferBytes: 8000 }])('a peer has its share of requests: %j', async (limits) => {
  const { opened, open } = gate();
  const handler = async ({ payload }) => (payload.length > 0 && (await opened), content(''));
  const { peer, port } = await serve(handler, { limits, timing: PATIENT });
  const slow = message(METHOD.POST, bytes(900));
  peer.send(slow);
  peer.send(slow);
  expectOverShare(await peer.ask(slow), 'coapRequests');
  expect((await (await RawPeer.open(port)).ask(get())).code).toBe('2.05');
  open();
  expect([await peer.next(), await peer.next(), await peer.ask(slow)].map(({ code }) => code)).toEqual(
    Array(3).fill('2.05'),
  );
});

test('the options of a request count as memory', async () => {
  const { peer, requests } = await serve(echo, { limits: { coapBufferBytes: 100_000 } });
  expect([(await peer.ask(get(...Array(1000).fill(path(''))))).code, requests]).toEqual(['5.03', []]);
});

test('a response counts as memory until it is confirmed', async () => {
  const { opened, open } = gate();
  const options = { limits: { coapBufferBytes: 100_000 }, timing: { piggybackMs: 1 } };
  const { peer } = await serve(() => opened.then(() => content(bytes(30_000))), options);
  peer.send(get(block2(29)));
  await peer.next();
  open();
  expect(await peer.next()).toMatchObject({ type: 'CON', code: '2.05' });
  expectOverShare(await peer.ask(get()), 'coapRequests');
});

test.each([{ coapTransfers: 8 }, { coapBufferBytes: 20_000 }])('a peer has its share of bodies: %j', async (limits) => {
  const { peer, port } = await serve(async () => message('2.04'), { limits });
  const block = (name, number = 0) => blockOf(METHOD.PUT, bytes(1500), number, path(name));
  for (const name of [1, 2]) await peer.ask(block(name));
  expectOverShare(await peer.ask(block(3)), 'coapTransfers');
  expect((await (await RawPeer.open(port)).ask(block(3))).code).toBe('2.31');
  expect([(await peer.ask(block(1, 1))).code, (await peer.ask(block(3))).code]).toEqual(['2.04', '2.31']);
});

test('a peer has its share of responses, and a write past it is refused before it is run', async () => {
  const { peer, port, requests } = await serve(async () => content(bytes(2000)), { limits: { coapTransfers: 4 } });
  await peer.ask(get(path(1)));
  expectOverShare(await peer.ask(get(path(2))), 'coapTransfers');
  expect((await peer.ask(message(METHOD.POST, '', path(3)))).code).toBe('2.05');
  expectOverShare(await peer.ask(message(METHOD.POST, '', path(4))), 'coapTransfers');
  expect(requests.filter(({ code }) => code === METHOD.POST)).toHaveLength(1);
  expect((await (await RawPeer.open(port)).ask(get())).code).toBe('2.05');
});

test('a share is free again when its transfers expire', async () => {
  const { peer } = await serve(echo, { limits: { coapTransfers: 4 }, timing: { transferLifetimeMs: 20 } });
  const block = (name) => blockOf(METHOD.PUT, bytes(1500), 0, path(name));
  await peer.ask(block(1));
  await until(() => peer.inbox.some(({ code }) => code === '2.31') || void peer.send(block(2)));
  expect(peer.inbox.map(({ code }) => code)).toContain('2.31');
});

test('a verified host has its share of observers, over all its ports', async () => {
  const { port, server } = await serveUpdates(content('1'), { verifyAddresses: true, limits: { observers: 4 } });
  const [first, second] = [await verified(port), await verified(port)];
  const { token } = await first.ask(get(REGISTER));
  expectOverShare(await second.ask(get(REGISTER)), 'observers');
  expect(getOption(await first.ask(get(REGISTER), { token }), OPTION.observe)).toBeDefined();
  expect(server.observers).toBe(1);
});

test.each([
  ['1,000 observations by default', { verifyAddresses: true }],
  ['all the observers when addresses are not verified', { limits: { observers: 1000 } }],
])('one client holds %s', async (_, options) => {
  const updates = { [Symbol.asyncIterator]: () => ({ next: () => gate().opened }) };
  const { port, server } = await serve(async () => ({ ...content(bytes(900)), updates }), options);
  const peer = await verified(port);
  for (let sent = 1; sent <= 1000; sent++) {
    peer.send(get(REGISTER));
    if (sent % 50 === 0) await until(() => peer.inbox.length === sent);
  }
  expect(server.observers).toBe(1000);
});

test('unverified addresses have one share between them, which a client leaves by proving itself', async () => {
  const handler = async ({ options }) => (options.length > 0 && (await gate().opened), content(''));
  const { peer, port, requests } = await serve(handler, { verifyAddresses: true, limits: { coapRequests: 4 } });
  peer.send(get(path('slow')));
  await until(() => requests.length === 1);
  const other = await RawPeer.open(port);
  const challenge = await other.ask(get());
  expect([isChallenge(challenge), (await other.ask(withEchoOf(challenge, get()))).code]).toEqual([true, '2.05']);
});
