import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { decode, decodeHeader, encode } from '../../src/coap/datagram/packet.js';
import { formatTarget, getUint, parseTarget, uintOption } from '../../src/coap/index.js';
import { ExpiringMap } from '../../src/coap/expiring-map.js';

test.each([
  [0, ''],
  [255, 'ff'],
  [256, '0100'],
  [2 ** 32 - 1, 'ffffffff'],
])('the integer %i is the option value "%s"', (value, hex) => {
  const option = uintOption(60, value);
  expect([option.value.toString('hex'), getUint({ options: [option] }, 60)]).toEqual([hex, value]);
});

test('any message survives encoding', () => {
  const buffer = fc.uint8Array({ maxLength: 300, size: 'max' }).map((bytes) => Buffer.from(bytes));
  const number = fc.oneof(fc.nat(70), fc.constantFrom(258, 2049, 2053), fc.nat(65_535));
  const options = fc
    .array(fc.record({ number, value: buffer }))
    .map((list) => list.sort((a, b) => a.number - b.number));
  const property = fc.property(options, buffer, (options, payload) => {
    const packet = { type: 'NON', id: 7, token: 'ff00', message: { code: '2.05', options, payload } } as const;
    const datagram = encode(packet);
    expect(decode(datagram, decodeHeader(datagram)!)).toEqual(packet);
  });
  fc.assert(property, { seed: 7252 });
});

describe('a target', () => {
  test.each([
    ['/', [], []],
    ['/a/b/', ['a', 'b', ''], []],
    ['//sp/cse/..', ['', 'sp', 'cse', '..'], []],
    ['/a%2Fb/%23lbl/%C3%A9%25', ['a/b', '#lbl', 'é%'], []],
    ['/a?atrl=rn+ty,m2m:x&b=%26%20/?', ['a'], ['atrl=rn+ty,m2m:x', 'b=& /?']],
  ])('%s', (text, path, query) => {
    expect(parseTarget(text)).toEqual({ path, query });
    expect(formatTarget({ path, query })).toBe(text);
  });

  test.each(['/%zz', '/a?%ff'])('%s is malformed', (text) => {
    expect(() => parseTarget(text)).toThrow('is not percent-encoded UTF-8');
  });
});

describe('a store', () => {
  test.each([
    ['entries', 1, 4],
    ['bytes', 500, 2],
  ])('is bounded in %s, and keeps the newest', (_, bytes, kept) => {
    const store = new ExpiringMap<number>({ entries: 4, bytes: 1000 }, 60_000);
    for (let i = 0; i < 10; i++) store.set(`${i}`, i, bytes);
    expect([store.size, store.get('9')]).toEqual([kept, 9]);
    store.clear();
  });

  test('empties by itself', async () => {
    const store = new ExpiringMap<number>({ entries: 4, bytes: 1000 }, 5);
    store.set('a', 1);
    await sleep(100);
    expect(store.size).toBe(0);
  });
});
