import { inspect } from 'node:util';
import { decode, decodeHeader, encode, encodeBare } from '../../src/coap/datagram/packet.js';
import { CoapServer } from '../../src/coap/index.js';
import { SecurityContext } from '../../src/coap/oscore/context.js';
import { decodeOscoreHeader, encodeOscoreHeader, partialIvOf } from '../../src/coap/oscore/header.js';
import { innerRequest, protectResponse } from '../../src/coap/oscore/messages.js';
import { ReplayWindow } from '../../src/coap/oscore/replay-window.js';
import { SequenceNumbers } from '../../src/coap/oscore/sequence-numbers.js';
import { reserveSequenceNumbers } from '../../src/stores/sequence-numbers.js';
import { MemoryStore } from '../../src/stores/store.js';
import { hex } from '../support/codecs.js';
import { CONTEXT, memoryReserve, protectorFor } from './oscore-client.js';
import { bytes, content, echo } from './support.js';

const packetOf = (text) => decode(hex(text), decodeHeader(hex(text)));

describe('RFC 8613, appendix C', () => {
  test.each([
    [
      'C.4, with the keys of C.1',
      CONTEXT,
      '44015d1f00003974396c6f63616c686f737483747631',
      '44025d1f00003974396c6f63616c686f7374620914ff612f1092f1776f1c1668b3825e',
    ],
    [
      'C.5, with the keys of C.2: no salt',
      { ...CONTEXT, masterSalt: undefined, recipientId: hex('00') },
      '440171c30000b932396c6f63616c686f737483747631',
      '440271c30000b932396c6f63616c686f737463091400ff4ed339a5a379b0b8bc731fffb0',
    ],
    [
      'C.6, with the keys of C.3: an ID context',
      { ...CONTEXT, idContext: hex('37cbf3210017a2d3') },
      '44012f8eef9bbf7a396c6f63616c686f737483747631',
      '44022f8eef9bbf7a396c6f63616c686f73746b19140837cbf3210017a2d3ff72cd7273fd331ac45cffbe55c3',
    ],
  ])('request %s', (_, context, plain, sealed) => {
    const packet = packetOf(plain);
    expect(encode({ ...packet, message: protectorFor(context, 20)(packet.message) })).toEqual(hex(sealed));
    const outer = packetOf(sealed).message;
    const plaintext = new SecurityContext(context).unseal(outer.payload, decodeOscoreHeader(outer.options[1].value));
    expect(innerRequest(outer, plaintext)).toEqual(packet.message);
  });

  const request = { kid: hex(''), partialIv: hex('14') };
  const response = content('Hello World!');

  test("response C.7, under the request's nonce", () => {
    const sealed = new SecurityContext(CONTEXT).seal(encodeBare(response), request);
    expect(sealed).toEqual(hex('dbaad1e9a7e7b2a813d3c31524378303cdafae119106'));
  });

  test('response C.8, with a Partial IV', () => {
    const expected = '64445d1f00003974920100ff4d4c13669384b67354b2b6175ff4b8658c666a6cf88e';
    const message = protectResponse(new SecurityContext(CONTEXT), request, response, 0);
    expect(encode({ ...packetOf(expected), message })).toEqual(hex(expected));
  });
});

describe('the option', () => {
  test.each(['', '0100', '0905', '090025', '19050544616c656b', '1800'])('%j survives the round trip', (value) => {
    expect(encodeOscoreHeader(decodeOscoreHeader(hex(value)))).toEqual(hex(value));
  });

  test.each(['00', '2900', '8900', '0e000000000000', '0a01', '1901', '190102aa', '0101aa'])(
    '%s is refused',
    (value) => {
      expect(decodeOscoreHeader(hex(value))).toBeUndefined();
    },
  );

  test('a Partial IV has no leading zero', () => {
    expect([0, 255, 256, 2 ** 40 - 1].map(partialIvOf)).toEqual(['00', 'ff', '0100', 'ffffffffff'].map(hex));
  });
});

test('the replay window takes each number once, in any order within its size', () => {
  const window = new ReplayWindow();
  const accepted = [0, 0, 5, 3, 3, 5, 2052, 5, 4, 6, 2 ** 40 - 1, 2053].filter((number) => window.add(number));
  expect(accepted).toEqual([0, 5, 3, 2052, 6, 2 ** 40 - 1]);
});

describe('sequence numbers', () => {
  const AHEAD = 2 ** 40 - 2 ** 20;
  const KEY = { name: 'a', fingerprint: 'f' };

  test('go on rising on a new store, however fast they were used', async () => {
    const startOnNewStore = () => {
      const store = new MemoryStore([]);
      return new SequenceNumbers(KEY, (...request) => reserveSequenceNumbers(store, ...request));
    };
    const numbers = startOnNewStore();
    let last;
    for (let count = 0; count < 300; count++) last = await numbers.take();
    expect(await startOnNewStore().take()).toBeGreaterThan(last);
  });

  test('are counted by the key, and past a counter that was kept by name', async () => {
    const input = { name: 'a', masterSecret: Buffer.alloc(16), senderId: hex('01'), recipientId: hex('') };
    const store = new MemoryStore([{ n: '.bridge/oscore/sequence/a', v: AHEAD }]);
    const firstOf = (changes) =>
      new SequenceNumbers(new SecurityContext({ ...input, ...changes }), (...request) =>
        reserveSequenceNumbers(store, ...request),
      ).take();
    expect([await firstOf({}), await firstOf({ name: 'renamed' })]).toEqual([AHEAD, AHEAD + 256]);
    expect(await firstOf({ name: 'other', senderId: hex('02') })).toBeLessThan(AHEAD);
  });

  test('takers share one reservation, and go on past its end and past a rival', async () => {
    const reserve = jest.fn(memoryReserve());
    const [ours, rival] = [new SequenceNumbers(KEY, reserve), new SequenceNumbers(KEY, reserve)];
    expect(ours.takeNow()).toBeUndefined();
    expect(await Promise.all([ours.take(), ours.take(), rival.take()])).toEqual([0, 1, 256]);
    while (ours.takeNow() !== undefined);
    expect([await ours.take(), reserve.mock.calls.length]).toEqual([512, 3]);
  });

  test.each([0, -1, NaN, undefined])('a second block at %s is refused', async (second) => {
    const numbers = new SequenceNumbers(KEY, jest.fn().mockResolvedValueOnce(0).mockResolvedValue(second));
    await numbers.take();
    while (numbers.takeNow() !== undefined);
    await expect(numbers.take()).rejects.toThrow('out of order');
  });
});

describe('contexts', () => {
  test.each([
    [[{ ...CONTEXT, masterSecret: bytes(15) }], 'OSCORE context "lamp": masterSecret must have at least 16 bytes'],
    [[{ ...CONTEXT, masterSecret: 'a secret given as text' }], 'OSCORE context "lamp": masterSecret must be bytes'],
    [[{ ...CONTEXT, senderId: bytes(8) }], /at most 7 bytes$/],
    [[{ ...CONTEXT, idContext: bytes(242) }], /at most 241 bytes$/],
    [[{ ...CONTEXT, senderId: hex('') }], /must differ$/],
    [[CONTEXT, { ...CONTEXT, masterSecret: bytes(16) }], /share a name$/],
    [[CONTEXT, { ...CONTEXT, name: 'b', recipientId: hex('02') }], /"lamp" and "b" share a key/],
  ])('fault %# is refused by name', (contexts, message) => {
    expect(() => new CoapServer(echo, { oscore: { contexts, reserve: memoryReserve() } })).toThrow(message);
  });

  test('printing one shows no secret', () => {
    const shown = JSON.parse(JSON.stringify(new SecurityContext(CONTEXT)));
    expect(Object.keys(shown)).toEqual(['name', 'senderId', 'recipientId']);
    expect(inspect(new SecurityContext(CONTEXT), { showHidden: true })).not.toMatch(/01 02 03|9e 7c|ff b1|46 22/);
  });
});
