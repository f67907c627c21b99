// What the `limits` run tries. `meets` lists the limits that some refusal must name.
const { setTimeout: sleep } = require('node:timers/promises');
const { DEFAULT_LIMITS: LIMITS } = require('../../dist/base/limits.js');
const { blockOption } = require('../../dist/coap/block.js');
const { METHOD, OPTION, parseTarget, targetOptions, uintOption } = require('../../dist/coap/index.js');
const { many } = require('./floods.js');

const all = (count, make) => Promise.all(many(count, make));
const packOf = (count, bn, more) =>
  Buffer.from(JSON.stringify(many(count, (index) => ({ ...(index === 0 && { bn }), n: `${index}`, ...more }))));
const fill = (floods, count = LIMITS.records, v = 1) =>
  floods.http('PATCH', '/', { body: packOf(count, 'large/', { v }) });
const get = (path) => `GET ${path} HTTP/1.1\r\nHost: bridge\r\nAccept: application/senml+json\r\n\r\n`;
const coapMessage = (code, target, options = [], payload = Buffer.alloc(0)) => ({
  code,
  options: [...targetOptions(parseTarget(target)), ...options],
  payload,
});
const block = (target, offset) => {
  const options = [
    uintOption(OPTION.contentFormat, 320),
    blockOption(OPTION.block1, { offset, size: 1024, more: true }),
  ];
  return coapMessage(METHOD.PATCH, target, options, Buffer.alloc(1024, ' '));
};

/** Stores values that each fill a body. */
async function fillWithText(floods, count) {
  const vs = 'x'.repeat(LIMITS.httpBodyBytes - 100);
  const replies = [];
  while (replies.length < count)
    replies.push(await floods.http('PATCH', '/', { body: packOf(1, `large/${replies.length}`, { vs }) }));
  return replies;
}

/** Makes the CSE answer for each container whose name starts with `heavy`. */
function answer(cse, reply) {
  cse.hook((request, proceed) => (request.to.includes('/heavy') ? reply(request) : proceed()));
}

function containerWith(bytes) {
  const instance = (index) => ({ rn: `i${index}`, ri: `i${index}`, pi: 'c', ty: 4, ct: '20260101T000000', con: '1' });
  const instances = many(Math.floor(bytes / 80), instance);
  const body = Buffer.from(JSON.stringify({ 'm2m:cnt': { rn: 'heavy', ri: 'c', ty: 3, 'm2m:cin': instances } }));
  return { status: 200, headers: { 'X-M2M-RSC': 2000, 'Content-Type': 'application/json' }, body };
}

/** The trial of 2,000 reads at once, each of a container whose reply is slow and has about `bytes`. */
function manyReaders(limit, bytes, nameOf) {
  return {
    meets: [limit],
    async run(floods, { cse, site }) {
      const reply = containerWith(bytes);
      answer(cse, () => sleep(500, reply));
      return all(2000, (index) => floods.http('GET', `${site.ae}/${nameOf(index)}?lvl=1`));
    },
  };
}

const TRIALS = {
  'one too many': {
    meets: ['httpBodyBytes', 'records', 'nesting', 'nameBytes', 'coapBodyBytes'],
    run: async (floods) => [
      await floods.http('PATCH', '/', { body: Buffer.alloc(LIMITS.httpBodyBytes + 1, ' ') }),
      await fill(floods, LIMITS.records + 1),
      await floods.http('PATCH', '/', { body: '['.repeat(LIMITS.nesting + 1) + ']'.repeat(LIMITS.nesting + 1) }),
      await floods.http('PATCH', '/', { body: packOf(1, 'a'.repeat(LIMITS.nameBytes), { v: 1 }) }),
      await floods.coap(2000, (index) => block('/', index * 1024)),
    ],
  },
  'largest packs': {
    run: (floods, _, body = packOf(LIMITS.records, 'large/', { v: 1 })) =>
      all(24, () => floods.http('PATCH', '/', { body })),
  },
  'small packs': {
    run: (floods, _, body = packOf(900, 'large/', { v: 1 })) => all(1000, () => floods.http('PATCH', '/', { body })),
  },
  'longest names': {
    run: (floods, _, body = packOf(LIMITS.records, `${'a'.repeat(LIMITS.nameBytes - 6)}/`, { v: 1 })) =>
      all(2, () => floods.http('PATCH', '/', { body })),
  },
  'large replies, not taken': {
    meets: ['httpBufferBytes'],
    run: async (floods) => [await fillWithText(floods, 2), await all(30, () => floods.raw(get('/large')))],
  },
  'pipelined reads': { run: async (floods) => [await fill(floods), await floods.raw(get('/large').repeat(40))] },
  'largest values': {
    meets: ['resultBytes'],
    run: async (floods) => [await fillWithText(floods, 40), await floods.http('GET', '/large')],
  },
  'streams of large Fetch Packs': {
    meets: ['observedNames'],
    run: (floods) => all(6, (index) => floods.observe('/', packOf(LIMITS.records, `large${index}/`))),
  },
  'streams whose result grows': {
    run: async (floods) => [await fill(floods, 1), await all(14, () => floods.observe('/large')), await fill(floods)],
  },
  observers: {
    meets: ['observers'],
    run: async (floods) => [
      await fill(floods, 10),
      await floods.waves(LIMITS.observers + 100, () => floods.observe('/large')),
      await fill(floods, 10, 2),
    ],
  },
  connections: {
    meets: ['httpConnections'],
    run: (floods) => floods.waves(LIMITS.httpConnections + 100, () => floods.raw(get('/'))),
  },
  'slow senders': { meets: ['httpTimeoutMs'], run: (floods) => all(2000, () => floods.raw('GET / HTTP/1.1\r\n')) },
  'unfinished transfers': {
    meets: ['coapPeerPercent', 'coapTransfers'],
    async run(floods) {
      const peer = () => floods.coap(LIMITS.coapTransfers, (index) => block(`/${index}`, 0));
      return [await peer(), ...(await all(4, peer))];
    },
  },
  'a silent CSE': {
    meets: ['upstreamQueue', 'upstreamTimeoutMs', 'upstreamResources'],
    async run(floods, { cse, site }) {
      let speak;
      const silence = new Promise((resolve) => (speak = resolve));
      answer(cse, () => silence);
      const names = many(LIMITS.upstreamResources + 1, (index) => ({ n: `${site.ae.slice(1)}/heavy${index}/lbl` }));
      // These ask for a long wait, so the queue fills however slow the machine is.
      const headers = { 'X-M2M-Origin': site.originator, 'X-M2M-RET': '120000' };
      const wait = () => floods.http('GET', `${site.ae}/heavy`, { accept: 'application/json', headers });
      const replies = [
        await floods.http('POST', '/', { body: JSON.stringify(names) }),
        await floods.http('GET', `${site.ae}/heavy`),
      ];
      const waiting = many(LIMITS.upstreamQueue + 1, wait);
      await Promise.race(waiting);
      speak(containerWith(0));
      return [replies, await Promise.all(waiting)];
    },
  },
  'largest replies of a CSE': {
    meets: ['upstreamBodyBytes'],
    async run(floods, { cse, site }) {
      const reply = containerWith(LIMITS.upstreamBodyBytes * 0.9);
      answer(cse, () => reply);
      const read = (index) => floods.http('GET', `${site.ae}/heavy${index}?lvl=1`);
      return [await read(0), await all(20, read)];
    },
  },
  'one large reply, shared': manyReaders('upstreamBodyBytes', 2 ** 20, () => 'heavy'),
  'one small reply, shared': manyReaders('upstreamChildren', 58_000, () => 'heavy'),
  'small replies, each its own': manyReaders('upstreamChildren', 58_000, (index) => `heavy${index}`),
  'partial retrieves with children': {
    async run(floods, { cse, site }) {
      const reply = containerWith(58_000);
      answer(cse, () => sleep(500, reply));
      const options = { accept: 'application/json', headers: { 'X-M2M-Origin': site.originator } };
      return all(2000, (index) => floods.http('GET', `${site.ae}/heavy${index}?rcn=4&atrl=rn+ri+ct+con`, options));
    },
  },
  'reads of the store': {
    run: async (floods) => [
      await fill(floods, 5000),
      await all(2000, (index) => floods.http('GET', `/large?${index}`)),
    ],
  },
};

module.exports = { TRIALS };
