import { getOption, getUint, METHOD, OPTION, uintOption } from '../../src/coap/index.js';
import {
  bytes,
  content,
  echo,
  FORMAT,
  gate,
  get,
  IMPATIENT,
  message,
  REGISTER,
  serve,
  serveUpdates,
  until,
} from './support.js';

test('notifications have the token of the registration and rising numbers', async () => {
  const { peer, push } = await serveUpdates(content('1'));
  const first = await peer.ask(get(REGISTER));
  push(content('2'));
  const second = await peer.response();
  expect(second).toMatchObject({ type: 'CON', token: first.token, payload: Buffer.from('2') });
  expect(getUint(second, OPTION.observe)).toBeGreaterThan(getUint(first, OPTION.observe)!);
});

test('a response without updates refuses the registration', async () => {
  const { peer, requests, server } = await serve(echo);
  expect(getOption(await peer.ask(get(REGISTER)), OPTION.observe)).toBeUndefined();
  expect([requests[0]!.observe!.aborted, server.observers]).toEqual([true, 0]);
});

test('only GET and FETCH register', async () => {
  const { peer, requests } = await serve(echo);
  expect((await peer.ask(message(METHOD.POST, '', REGISTER))).code).toBe('2.05');
  expect(requests[0]!.observe).toBeUndefined();
});

test('no update is pulled before the last is acknowledged', async () => {
  const { peer, push, source } = await serveUpdates(content('1'));
  await peer.ask(get(REGISTER));
  for (const text of ['2', '3']) push(content(text));
  const second = await peer.next();
  expect([await peer.beforePong(), source.pulls]).toEqual([[], 1]);
  peer.settle('ACK', second);
  expect(`${(await peer.next()).payload}`).toBe('3');
});

test('no update is pulled while the blocks of the last are being fetched', async () => {
  const { peer, push, source } = await serveUpdates(content(bytes(3000)), { timing: { transferTurnMs: 9000 } });
  push(content('next'));
  const first = await peer.ask(get(REGISTER));
  expect([await peer.beforePong(), source.pulls]).toEqual([[], 0]);
  expect(await peer.download(first, get())).toEqual(bytes(3000));
  expect(`${(await peer.next()).payload}`).toBe('next');
});

test.each([
  ['an error update', message('4.04', 'gone'), '4.04 gone', 0],
  ['the end of the updates', 'end' as const, '5.03 the observation has ended', 0],
  ['a source that throws', new Error('secret'), '5.00 internal error', 1],
])('%s ends the observation with a response that has no Observe option', async (_, update, expected, reported) => {
  const { peer, push, source, server, errors } = await serveUpdates(content('1'));
  await peer.ask(get(REGISTER));
  push(update);
  const last = await peer.response();
  expect([`${last.code} ${last.payload}`, getOption(last, OPTION.observe)]).toEqual([expected, undefined]);
  await until(() => source.released === 1);
  expect([server.observers, errors.length]).toEqual([0, reported]);
});

test.each(['CON', 'NON'] as const)('a reset removes an observer that registered with %s', async (type) => {
  const { peer, push, requests, server } = await serveUpdates(content('1'));
  peer.send(get(REGISTER), { type });
  push(content('2'));
  if (type === 'CON') await peer.next();
  peer.settle('RST', await peer.next());
  await until(() => requests[0]!.observe!.aborted);
  expect(server.observers).toBe(0);
});

test('an observer of a resource that never changes is checked, and removed once it is silent', async () => {
  const { peer, server, source } = await serveUpdates(content('1'), { timing: { ...IMPATIENT, observerCheckMs: 10 } });
  await peer.ask(get(REGISTER));
  expect(await peer.response()).toMatchObject({ type: 'CON', payload: Buffer.from('1') });
  await until(() => server.observers === 0);
  const last = peer.inbox.at(-1)!;
  expect(peer.inbox.filter(({ id }) => id === last.id)).toHaveLength(1 + IMPATIENT.maxRetransmit);
  expect(source).toMatchObject({ pulls: 1, released: 1 });
});

test('registering again with the same token replaces the observer', async () => {
  const { peer, requests, server } = await serveUpdates(content('1'), { limits: { observers: 1 } });
  const { token } = await peer.ask(get(REGISTER));
  expect(getOption(await peer.ask(get(REGISTER), { token }), OPTION.observe)).toBeDefined();
  expect([requests.map(({ observe }) => observe!.aborted), server.observers]).toEqual([[true, false], 1]);
});

test.each([{ observers: 1 }, { coapBufferBytes: 1500 }])(
  'past %j a registration is a plain request',
  async (limits) => {
    const { peer, server } = await serveUpdates(content(bytes(900)), { limits });
    await peer.ask(get(REGISTER));
    const reply = await peer.ask(get(REGISTER));
    expect([reply.code, getOption(reply, OPTION.observe), server.observers]).toEqual(['2.05', undefined, 1]);
  },
);

test('an update in another Content-Format ends the observation with 4.06', async () => {
  const { peer, push, server } = await serveUpdates(content('1', FORMAT));
  await peer.ask(get(REGISTER));
  push(content('2', uintOption(OPTION.contentFormat, 50)));
  expect((await peer.response()).code).toBe('4.06');
  await until(() => server.observers === 0);
});

test('close tells the observers', async () => {
  const { peer, server, requests } = await serveUpdates(content('1'));
  const { token } = await peer.ask(get(REGISTER));
  await server.close();
  expect(await peer.next()).toMatchObject({ code: '5.03', token });
  expect(requests[0]!.observe!.aborted).toBe(true);
});

test('a change reaches each of many observers once', async () => {
  const { opened, open } = gate();
  async function* updates() {
    await opened;
    yield content('2');
    await gate().opened;
  }
  const { peer } = await serve(async () => ({ ...content('1'), updates: updates() }));
  const tokens = [];
  for (let i = 0; i < 100; i++) tokens.push((await peer.ask(get(REGISTER))).token);
  open();
  const notified = [];
  while (notified.length < tokens.length) notified.push((await peer.response()).token);
  expect([notified.sort(), await peer.beforePong()]).toEqual([tokens, []]);
});
