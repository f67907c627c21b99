import { setTimeout as sleep } from 'node:timers/promises';
import { blockOption, getBlock } from '../../src/coap/block.js';
import {
  type CoapHandler,
  getOption,
  getUint,
  METHOD,
  OPTION,
  stringOption,
  uintOption,
} from '../../src/coap/index.js';
import { block2, blockOf, bytes, content, echo, FORMAT, get, message, RawPeer, serve } from './support.js';

const [A, B] = [bytes(3000, 'a'), bytes(3000, 'b')];
const tag = (name: string) => stringOption(OPTION.requestTag, name);
const fetch = (body: string, ...options: (typeof FORMAT)[]) => message(METHOD.FETCH, body, FORMAT, ...options);
/** Answers the bodies `a` and `b` with `A` and `B`. */
const expand: CoapHandler = async ({ payload }) => content(bytes(3000, `${payload}`));
const changed: CoapHandler = async () => message('2.04');

describe('Block1', () => {
  test('each response names its block, and the handler sees no block options', async () => {
    const { peer, requests } = await serve(changed);
    const seen = [];
    for (const number of [0, 1, 2]) {
      const reply = await peer.ask(blockOf(METHOD.PATCH, A, number, tag('t'), uintOption(OPTION.size1, A.length)));
      const { offset, more } = getBlock(reply, OPTION.block1)!;
      seen.push(`${reply.code} ${offset} ${more}`);
    }
    expect(seen).toEqual(['2.31 0 true', '2.31 1024 true', '2.04 2048 false']);
    expect(requests).toMatchObject([{ options: [FORMAT], payload: A }]);
  });

  test('the block size may shrink midway, and block 0 of 16 bytes is the empty option', async () => {
    const { peer } = await serve(echo);
    await peer.ask(blockOf(METHOD.PUT, A, 0));
    const last = blockOption(OPTION.block1, { offset: 1024, size: 16, more: false });
    const first = await peer.ask(message(METHOD.PUT, A.subarray(1024, 1030), FORMAT, last));
    expect(await peer.download(first, message(METHOD.PUT))).toEqual(A.subarray(0, 1030));
    expect(`${(await peer.ask(message(METHOD.PUT, 'x', uintOption(OPTION.block1, 0)))).payload}`).toBe('x');
  });

  test('a missing block gets 4.08, after which the client can start again', async () => {
    const { peer, requests } = await serve(changed);
    expect((await peer.ask(blockOf(METHOD.PUT, A, 1))).code).toBe('4.08');
    await peer.ask(blockOf(METHOD.PUT, A, 0));
    expect((await peer.ask(blockOf(METHOD.PUT, A, 2))).code).toBe('4.08');
    expect((await peer.upload(METHOD.PUT, B)).code).toBe('2.04');
    expect(requests).toMatchObject([{ payload: B }]);
  });

  test('the last block sent anew does not run the request again', async () => {
    const { peer, requests } = await serve(changed);
    await peer.upload(METHOD.POST, A);
    expect([(await peer.ask(blockOf(METHOD.POST, A, 2))).code, requests.length]).toEqual(['4.08', 1]);
  });

  test('a short block gets 4.00, and a change of Content-Format 4.08', async () => {
    const { peer } = await serve(changed);
    expect((await peer.ask({ ...blockOf(METHOD.PUT, A, 0), payload: bytes(10) })).code).toBe('4.00');
    await peer.ask(blockOf(METHOD.PUT, A, 0));
    const second = blockOf(METHOD.PUT, A, 1);
    const options = [uintOption(OPTION.contentFormat, 50), ...second.options.slice(1)];
    expect((await peer.ask({ ...second, options })).code).toBe('4.08');
  });

  test('a body announced as too large is refused at its first block, by the name of the limit', async () => {
    const { peer } = await serve(changed);
    const refusal = await peer.ask(blockOf(METHOD.PUT, A, 0, uintOption(OPTION.size1, 2 ** 20 + 1)));
    expect([refusal.code, getUint(refusal, OPTION.size1)]).toEqual(['4.13', 2 ** 20]);
    expect(`${refusal.payload}`).toContain('limits.coapBodyBytes');
  });

  test('a body of exactly the limit passes, and the limit holds for a single datagram', async () => {
    const exact = await serve(changed, { limits: { coapBodyBytes: 3000 } });
    expect((await exact.peer.upload(METHOD.PUT, A)).code).toBe('2.04');
    const small = await serve(changed, { limits: { coapBodyBytes: 4 } });
    expect((await small.peer.ask(message(METHOD.PUT, '12345'))).code).toBe('4.13');
  });

  test.each(['Request-Tag', 'token'])('interleaved bodies are told apart by their %s', async (mark) => {
    const { peer, requests } = await serve(changed);
    for (const number of [0, 1, 2]) {
      for (const [name, body] of Object.entries({ aa: A, bb: B })) {
        if (mark === 'token') await peer.ask(blockOf(METHOD.PUT, body, number), { token: name });
        else await peer.ask(blockOf(METHOD.PUT, body, number, tag(name)));
      }
    }
    expect(requests).toMatchObject([{ payload: A }, { payload: B }]);
  });

  test('a block that could continue two different bodies gets 4.08', async () => {
    const { peer, requests } = await serve(changed);
    for (const body of [A, B]) await peer.ask(blockOf(METHOD.PUT, body, 0));
    for (const body of [A, B]) expect((await peer.ask(blockOf(METHOD.PUT, body, 1))).code).toBe('4.08');
    expect(requests).toEqual([]);
  });

  test('an abandoned body can be sent again', async () => {
    const { peer, requests } = await serve(changed);
    for (const number of [0, 1]) await peer.ask(blockOf(METHOD.PUT, A, number));
    expect((await peer.upload(METHOD.PUT, A)).code).toBe('2.04');
    expect(requests).toMatchObject([{ payload: A }]);
  });

  test.each([{ coapTransfers: 1 }, { coapBufferBytes: 3000 }])('past %j the answer is 5.03', async (limits) => {
    const { peer } = await serve(changed, { limits });
    const body = A.subarray(0, 1500);
    await peer.ask(blockOf(METHOD.PUT, body, 0, tag('1')));
    expect((await peer.ask(blockOf(METHOD.PUT, body, 0, tag('2')))).code).toBe('5.03');
    expect((await peer.ask(blockOf(METHOD.PUT, body, 1, tag('1')))).code).toBe('2.04');
    expect((await peer.ask(blockOf(METHOD.PUT, body, 0, tag('2')))).code).toBe('2.31');
  });

  test('an unfinished body expires and frees its place', async () => {
    const { peer } = await serve(changed, { limits: { coapTransfers: 1 }, timing: { transferLifetimeMs: 20 } });
    await peer.ask(blockOf(METHOD.PUT, A, 0, tag('1')));
    await sleep(100);
    expect((await peer.ask(blockOf(METHOD.PUT, A, 0, tag('2')))).code).toBe('2.31');
    expect((await peer.ask(blockOf(METHOD.PUT, A, 1, tag('1')))).code).toBe('4.08');
  });
});

describe('Block2', () => {
  test.each([1023, 1024, 1025, 2048])('a response of %i bytes arrives whole', async (length) => {
    const { peer } = await serve(async () => content(bytes(length)));
    expect(await peer.download(await peer.ask(get()), get())).toEqual(bytes(length));
  });

  test('a client chooses the size early, and learns Size2', async () => {
    const { peer } = await serve(async () => content(bytes(100)));
    const first = await peer.ask(get(uintOption(OPTION.block2, 0)));
    expect([first.payload.length, getUint(first, OPTION.size2)]).toEqual([16, 100]);
    expect(await peer.download(first, get())).toEqual(bytes(100));
    expect(getUint(await peer.ask(get(uintOption(OPTION.size2, 0))), OPTION.size2)).toBe(100);
  });

  test.each([METHOD.FETCH, METHOD.POST])('a large body and a large response with %s run once', async (method) => {
    const { peer, requests } = await serve(echo);
    expect(await peer.download(await peer.upload(method, A), message(method))).toEqual(A);
    expect(requests).toHaveLength(1);
  });

  test('a large body may be repeated for a later block', async () => {
    const { peer, requests } = await serve(echo);
    await peer.upload(METHOD.FETCH, A);
    expect((await peer.upload(METHOD.FETCH, A, block2(1))).payload).toEqual(A.subarray(1024, 2048));
    expect(requests).toHaveLength(1);
  });

  test('a large error response keeps its code', async () => {
    const { peer } = await serve(async () => message('4.22', A));
    const first = await peer.ask(message(METHOD.PATCH, 'x'));
    expect([first.code, await peer.download(first, message(METHOD.PATCH))]).toEqual(['4.22', A]);
  });

  test('with nothing kept, only a safe request that is whole is run for a later block', async () => {
    const { peer, requests } = await serve(expand);
    expect((await peer.ask(fetch('a', block2(2)))).payload).toEqual(A.subarray(2048));
    expect((await peer.ask(get(block2(3)))).code).toBe('4.02');
    expect((await peer.ask(fetch('', block2(1)))).code).toBe('4.08');
    expect((await peer.ask(message(METHOD.POST, 'a', block2(1)))).code).toBe('4.08');
    expect(requests).toHaveLength(2);
  });

  test('a changed representation has another ETag', async () => {
    let body = A;
    const { peer } = await serve(async () => content(body));
    const first = await peer.ask(get());
    await peer.download(first, get());
    const etagOfLast = async () => getOption(await peer.ask(get(block2(2))), OPTION.etag);
    expect(await etagOfLast()).toEqual(getOption(first, OPTION.etag));
    body = B;
    expect(await etagOfLast()).not.toEqual(getOption(first, OPTION.etag));
  });

  test('interleaved responses are told apart by the repeated body', async () => {
    const { peer, requests } = await serve(expand);
    const [a, b] = [await peer.ask(fetch('a')), await peer.ask(fetch('b'))];
    expect([await peer.download(a, fetch('a')), await peer.download(b, fetch('b'))]).toEqual([A, B]);
    expect(requests).toHaveLength(2);
  });

  test('responses that could not be told apart take turns', async () => {
    const { peer } = await serve(expand, { timing: { transferTurnMs: 9000, piggybackMs: 9000 } });
    await peer.ask(fetch('a'));
    peer.send(fetch('b'));
    expect(await peer.next()).toMatchObject({ type: 'ACK', code: '0.00' });
    expect((await peer.ask(fetch('', block2(1)))).payload).toEqual(A.subarray(1024, 2048));
    expect((await peer.ask(fetch('', block2(2)))).payload).toEqual(A.subarray(2048));
    expect(await peer.download(await peer.response(), fetch(''))).toEqual(B);
  });

  test('a request that could continue two responses gets 4.08', async () => {
    const { peer } = await serve(expand);
    for (const body of ['a', 'b']) await peer.ask(fetch(body));
    expect((await peer.ask(fetch('', block2(1)))).code).toBe('4.08');
  });

  test("a peer cannot continue another's response", async () => {
    const { peer, port } = await serve(expand);
    const { token } = await peer.ask(fetch('a'));
    expect((await (await RawPeer.open(port)).ask(fetch('', block2(1)), { token })).code).toBe('4.08');
  });

  test('at the bound a safe request gets 5.03, and one that has changed something gets its response', async () => {
    const { peer } = await serve(expand, { limits: { coapTransfers: 1 } });
    await peer.ask(fetch('a'));
    expect((await peer.ask(get())).code).toBe('5.03');
    expect(await peer.download(await peer.ask(message(METHOD.POST, 'b')), message(METHOD.POST))).toEqual(B);
  });
});
