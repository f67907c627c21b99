import fc from 'fast-check';
import { getOption, getUint, METHOD, OPTION, stringOption, uintOption } from '../../src/coap/index.js';
import { isChallenge, withEchoOf, withOptions } from '../../src/coap/message.js';
import { SecurityContext } from '../../src/coap/oscore/context.js';
import { hex } from '../support/codecs.js';
import { CONTEXT, memoryReserve, openOscoreClient, protectorFor } from './oscore-client.js';
import {
  block2,
  blockOf,
  bytes,
  content,
  echo,
  FORMAT,
  gate,
  get,
  message,
  RawPeer,
  REGISTER,
  serve,
  serveUpdates,
  until,
} from './support.js';

const OTHER = { ...CONTEXT, name: 'door', masterSecret: bytes(16), recipientId: hex('02') };
const secured = (more = {}) => ({ oscore: { contexts: [CONTEXT, OTHER], reserve: memoryReserve(), ...more } });
const post = (text = 'on') => message(METHOD.POST, text);
const textOf = ({ code, payload }) => `${code} ${payload}`;
const DEREGISTER = uintOption(OPTION.observe, 1);

/** Sends single protected requests from `peer`, having answered the server's first challenge. */
async function meet(peer, protect = protectorFor(CONTEXT)) {
  const send = async (outer, fields = undefined) => outer.open(await peer.ask(outer, fields));
  const ask = (request, fields = undefined) => send(protect(request), fields);
  const unknownMethod = message('0.09');
  expect((await ask(withEchoOf(await ask(unknownMethod), unknownMethod))).code).toBe('4.05');
  return { protect, send, ask };
}

describe.each([false, true])('with verifyAddresses %s', (verifyAddresses) => {
  test('100 KB go both ways, and the handler runs once with the name of the context', async () => {
    const { target, requests } = await serve(echo, { ...secured(), verifyAddresses });
    const payload = bytes(100_000);
    const reply = await openOscoreClient(OTHER).request({ ...target, method: METHOD.PUT, payload });
    expect([reply.isProtected, reply.payload.equals(payload)]).toEqual([true, true]);
    expect(requests.map(({ code, identity, options }) => [code, identity, options])).toEqual([['0.03', 'door', []]]);
  });

  test('large notifications arrive, until the client cancels', async () => {
    const { target, push, server } = await serveUpdates(content(bytes(5000)), { ...secured(), verifyAddresses });
    const notifications = openOscoreClient(CONTEXT).observe(target);
    expect((await notifications.next()).value.payload).toEqual(bytes(5000));
    push(content(bytes(5000, 'b')));
    expect((await notifications.next()).value).toMatchObject({ isProtected: true, payload: bytes(5000, 'b') });
    await notifications.return();
    expect(server.observers).toBe(0);
  });
});

test('a plain request has no identity, and a server without contexts does not know the option', async () => {
  const { peer, requests } = await serve(echo, secured());
  expect([(await peer.ask(get())).code, requests[0].identity]).toEqual(['2.05', undefined]);
  expect((await (await serve(echo)).peer.ask(protectorFor(CONTEXT)(get()))).code).toBe('4.02');
});

test('contexts with one Recipient ID are told apart by key and ID context', async () => {
  const contexts = [CONTEXT, { ...OTHER, recipientId: hex('') }, { ...CONTEXT, name: 'fan', idContext: hex('aa') }];
  const { target, requests } = await serve(echo, secured({ contexts }));
  for (const context of contexts) await openOscoreClient(context).request(target);
  expect(requests.map(({ identity }) => identity)).toEqual(['lamp', 'door', 'fan']);
});

describe('refusals (8.2)', () => {
  const sealed = (changes = {}) => protectorFor({ ...CONTEXT, ...changes })(post());
  const header = (value) => ({ ...sealed(), options: [{ number: OPTION.oscore, value: hex(value) }] });
  const UNDECODABLE = '4.02 Failed to decode COSE';
  const OUTER_BLOCK = '4.02 outer Block options are not supported';
  test.each([
    ['reserved flags', header('2900'), UNDECODABLE],
    ['no kid', header('0100'), UNDECODABLE],
    ['no Partial IV', header('08'), UNDECODABLE],
    ['no payload', { ...sealed(), payload: hex('') }, UNDECODABLE],
    ['two options', withOptions(sealed(), ...sealed().options), UNDECODABLE],
    ['an unknown kid', sealed({ recipientId: hex('09') }), '4.01 Security context not found'],
    ['an unknown ID context', sealed({ idContext: hex('09') }), '4.01 Security context not found'],
    ['a wrong key', sealed({ masterSecret: bytes(16, 'wrong') }), '4.00 Decryption failed'],
    ['a changed Partial IV', header('0901'), '4.00 Decryption failed'],
    ['less than a tag', { ...sealed(), payload: bytes(3) }, '4.00 Decryption failed'],
    ['an outer Block1', withOptions(sealed(), uintOption(OPTION.block1, 8)), OUTER_BLOCK],
    ['an outer Block2', withOptions(sealed(), block2(1)), OUTER_BLOCK],
  ])('%s', async (_, request, expected) => {
    const { peer, requests } = await serve(echo, secured());
    const reply = await peer.ask(request);
    expect([textOf(reply), reply.options, requests]).toEqual([expected, [uintOption(OPTION.maxAge, 0)], []]);
    // It has used up no number of the real client.
    await meet(peer);
  });

  test('an authentic plaintext that is malformed gets a protected error, never an internal one', async () => {
    const { peer, errors } = await serve(echo, secured());
    const client = new SecurityContext({ ...CONTEXT, senderId: hex(''), recipientId: hex('01') });
    const { protect } = await meet(peer);
    const codes = new Set();
    for (const plaintext of fc.sample(fc.uint8Array({ minLength: 1, maxLength: 6 }), { seed: 8613, numRuns: 200 })) {
      const outer = protect(get());
      const partialIv = getOption(outer, OPTION.oscore).subarray(1);
      const payload = client.seal(Buffer.from(plaintext), { kid: hex(''), partialIv });
      const reply = outer.open(await peer.ask({ ...outer, payload }));
      codes.add(reply.isProtected && reply.code);
    }
    expect([codes.has('4.00'), codes.has(false), errors]).toEqual([true, false, []]);
  });
});

test('outer options of class E are discarded, and those of class U count', async () => {
  const { peer, requests } = await serve(echo, secured());
  const { protect } = await meet(peer);
  const [host, path] = [stringOption(OPTION.uriHost, 'h'), stringOption(OPTION.uriPath, 'inner')];
  const added = [stringOption(OPTION.uriPath, 'outer'), FORMAT, REGISTER, uintOption(65001, 1)];
  await peer.ask(withOptions(protect(get(host, path)), ...added));
  expect(requests).toMatchObject([{ options: [host, path], observe: undefined }]);
  const proxied = protect(get());
  expect(proxied.open(await peer.ask(withOptions(proxied, stringOption(OPTION.proxyScheme, 'coap')))).code).toBe(
    '5.05',
  );
});

describe('replay', () => {
  test('a duplicate gets the same reply, and a replay an error', async () => {
    const { peer, port, requests } = await serve(echo, secured());
    const request = (await meet(peer)).protect(post());
    const first = await peer.ask(request);
    expect(await peer.ask(request, { id: first.id, token: first.token })).toEqual(first);
    for (const from of [peer, await RawPeer.open(port)]) {
      expect(textOf(await from.ask(request))).toBe('4.01 Replay detected');
    }
    expect(requests).toHaveLength(1);
  });

  test('after a restart no recorded request is run, and no nonce is used again', async () => {
    const options = secured();
    const before = await serve(echo, options);
    const { protect } = await meet(before.peer);
    const recorded = [protect(post()), protect(post())];
    const replies = [await before.peer.ask(recorded[0]), await before.peer.ask(recorded[1])];

    const after = await serve(echo, options);
    replies.push(await after.peer.ask(recorded[0]));
    await meet(after.peer, protect);
    replies.push(await after.peer.ask(recorded[1]));
    expect(recorded.map((request, index) => isChallenge(request.open(replies[2 + index])))).toEqual([true, true]);
    expect(after.requests).toEqual([]);
    expect(replies.map((reply) => getOption(reply, OPTION.oscore).toString('hex'))).toEqual([
      '0102',
      '0103',
      '020100',
      '020103',
    ]);
  });

  test('a challenged request is never run, even when it overtook the first answer', async () => {
    const { peer, requests } = await serve(echo, secured());
    const protect = protectorFor(CONTEXT);
    const first = protect(get());
    const answer = protect(withEchoOf(first.open(await peer.ask(first)), get()));
    const overtaking = protect(post());
    expect(isChallenge(overtaking.open(await peer.ask(overtaking)))).toBe(true);
    await peer.ask(answer);
    expect([textOf(await peer.ask(overtaking)), requests.length]).toEqual(['4.01 Replay detected', 1]);
  });

  test('a write that one replica ran is not run by another', async () => {
    const options = secured({ replicated: true });
    const [a, b] = [await serve(echo, options), await serve(echo, options)];
    const { protect, send, ask } = await meet(a.peer);
    const atB = await meet(b.peer, protect);
    const bare = protect(post());
    const echoed = protect(withEchoOf(await send(bare), post()));
    expect(textOf(await send(echoed))).toBe('2.05 on');
    for (const request of [bare, echoed]) expect(isChallenge(await atB.send(request))).toBe(true);
    expect([a.requests.length, b.requests.length, (await ask(get())).code]).toEqual([1, 0, '2.05']);
  });
});

describe('sequence numbers', () => {
  test('nothing is sent before the reservation is durable, and few requests wait for it', async () => {
    const { opened, open } = gate();
    const reserve = () => opened.then(() => 7);
    const limits = { coapRequests: 4 };
    const { peer } = await serve(echo, { ...secured({ reserve }), limits, timing: { piggybackMs: 9000 } });
    const protect = protectorFor(CONTEXT);
    peer.send(protect(get()));
    peer.send(protect(get()));
    expect(await peer.beforePong()).toMatchObject([{ code: '5.03' }]);
    open();
    expect(getOption(await peer.next(), OPTION.oscore)).toEqual(hex('0107'));
  });

  test('a failed reservation gives 5.03, and is tried again', async () => {
    const reserve = jest.fn().mockRejectedValueOnce(new Error('disk')).mockResolvedValue(0);
    const { target, errors, requests } = await serve(echo, secured({ reserve }));
    const client = openOscoreClient(CONTEXT);
    expect([(await client.request(target)).code, requests.length]).toEqual(['5.03', 0]);
    expect(errors).toMatchObject([{ message: 'OSCORE context "lamp" cannot reserve sequence numbers' }]);
    expect((await client.request(target)).code).toBe('2.05');
  });

  test('after the last number no request is run', async () => {
    const { peer, errors, requests } = await serve(echo, secured({ reserve: async () => 2 ** 40 - 3 }));
    const { ask } = await meet(peer);
    expect([(await ask(post())).code, (await ask(post())).code, requests.length]).toEqual(['2.05', '5.03', 1]);
    expect(errors).toMatchObject([{ message: expect.stringContaining('needs a new secret') }]);
  });
});

describe('on the same socket and token, a plain client and another context', () => {
  const same = { token: 'aa' };
  async function clientsOf(peer) {
    const other = await meet(peer, protectorFor(OTHER));
    return { owner: await meet(peer), strangers: [peer, other] };
  }

  test('cannot continue a body or read a response', async () => {
    const { peer } = await serve(echo, secured());
    const { owner, strangers } = await clientsOf(peer);
    const body = bytes(2000);
    for (const request of [blockOf(METHOD.POST, body, 0), blockOf(METHOD.POST, body, 1)]) {
      await owner.ask(request, same);
      for (const stranger of strangers) {
        expect((await stranger.ask(blockOf(METHOD.POST, body, 1), same)).code).toBe('4.08');
        expect((await stranger.ask(message(METHOD.POST, '', block2(1)), same)).code).toBe('4.08');
      }
    }
    expect((await owner.ask(message(METHOD.POST, '', block2(1)), same)).payload).toEqual(body.subarray(1024));
  });

  test('cannot cancel an observation, whose last word is protected too', async () => {
    const { peer, server, push } = await serveUpdates(content('1'), secured());
    const { owner, strangers } = await clientsOf(peer);
    const registration = owner.protect(get(REGISTER));
    const first = await peer.ask(registration, same);
    for (const stranger of strangers) await stranger.ask(get(DEREGISTER), same);
    push(content('2'));
    const second = await peer.response();
    expect([first.code, textOf(registration.open(second))]).toEqual(['2.05', '2.05 2']);
    expect(getUint(second, OPTION.oscore)).toBeGreaterThan(getUint(first, OPTION.oscore));
    await server.close();
    await until(() => peer.inbox.length > 0);
    expect(registration.open(peer.inbox[0])).toMatchObject({ code: '5.03', isProtected: true });
  });
});
