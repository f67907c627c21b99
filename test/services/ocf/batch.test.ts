import { B, BASELINE, collection, light, link, LL, resource, sensor, startDevice } from '../../support/ocf.js';

const BATCH = '/room?if=oic.if.b';
const A = { href: '/a', rep: { on: false } };
const S = { href: '/s', rep: { humidity: 40 } };
const room = (links, ...more) => [collection('/room', links), light('/a'), sensor('/s'), ...more];
const batchOf = async (resources, query = '') => (await startDevice(resources)).retrieve(BATCH + query);

describe('7.6.3.4.2 General requirements', () => {
  test('the response shall be one array, with the href and rep of each linked Resource, and a success code', async () => {
    expect(await batchOf(room(['/s', '/a', '/s']))).toMatchObject({ code: '2.05', body: [S, A] });
  });

  test('href shall be a relative reference for a local Resource, however its Link names it', async () => {
    const { retrieve, set } = await startDevice(room([]));
    const { di } = (await retrieve('/oic/d')).body;
    await set({ 'room/links': [link('/a', { anchor: `ocf://${di}` }), link(`ocf://${di}/s`)] });
    expect((await retrieve(BATCH)).body).toEqual([A, S]);
  });

  test.each([
    [link('coap://127.0.0.1:9/a'), 'coap://127.0.0.1:9/a'],
    [
      link('/a', { anchor: 'ocf://0685b960-736f-46f7-bec0-9e6cbd61adc1' }),
      'ocf://0685b960-736f-46f7-bec0-9e6cbd61adc1/a',
    ],
    [link('/a', { eps: [{ ep: 'coap://127.0.0.1:9' }] }), 'coap://127.0.0.1:9/a'],
  ])('href shall be fully qualified for a remote Resource: %j', async (remote, href) => {
    const { code, body } = await batchOf(room([remote, '/s']));
    expect([code, body]).toEqual(['4.04', [{ href, rep: {} }, S]]);
  });

  test('requests shall be forwarded with the Default OCF Interface of each linked Resource', async () => {
    const plain = resource('/p', 'x.p', BASELINE, { level: 1 });
    expect((await batchOf(room(['/a', '/p'], plain))).body).toEqual([A, plain]);
  });

  test.each([[undefined], ['item'], ['hosts'], [['alternate', 'item']]])(
    'requests shall only be forwarded along item and hosts Links: rel %j',
    async (rel) => expect((await batchOf(room([link('/a', { rel })]))).body).toEqual([A]),
  );

  test('requests shall not be forwarded along other Links', async () => {
    const { retrieve, update } = await startDevice(
      room([link('/a', { rel: ['alternate'] }), link('/room', { rel: 'self' })]),
    );
    expect((await retrieve(BATCH)).body).toEqual([]);
    expect((await update(BATCH, [{ href: '/a', rep: { on: true } }])).code).toBe('4.04');
    expect((await retrieve('/a')).body).toEqual(A.rep);
  });

  test.each([
    [BASELINE, { rt: ['oic.wk.col'], if: [BASELINE, LL, B], floor: 2 }],
    [B, { floor: 2 }],
    [LL, { floor: 2 }],
  ])(
    "Links shall not be included through a self Link, which cannot loop: the Collection's default is %s",
    async (first, rep) => {
      const self = collection('/room', [link('/room', { rel: ['self', 'item'] }), '/a'], first, { floor: 2 });
      expect((await batchOf([self, light('/a')])).body).toEqual([{ href: '/room', rep }, A]);
    },
  );

  test.each([
    [LL, [link('/a')]],
    [B, [A]],
    [BASELINE, collection('/in', ['/a'], BASELINE).rep],
  ])('a linked Collection shall have its Default OCF Interface applied: %s', async (first, rep) => {
    expect((await batchOf(room(['/in'], collection('/in', ['/a'], first)))).body).toEqual([{ href: '/in', rep }]);
  });

  test('a cycle of Collections ends', async () => {
    const cycle = [collection('/room', ['/in'], B), collection('/in', ['/room', '/a'], B), light('/a')];
    expect((await batchOf(cycle)).body).toEqual([{ href: '/in', rep: [{ href: '/room', rep: {} }, A] }]);
  });

  test('Collections that multiply each other are refused at the limit', async () => {
    const level = (i, side) => collection(`/${side}${i}`, [`/l${i + 1}`, `/r${i + 1}`], B);
    const levels = Array.from({ length: 30 }, (_, i) => [level(i, 'l'), level(i, 'r')]).flat();
    const { retrieve } = await startDevice(room(['/l0'], ...levels), { limits: { records: 500 } });
    expect(await retrieve(BATCH)).toMatchObject({ code: '4.13', text: expect.stringContaining('limits.records') });
  });

  test.each(['/gone', '/.bridge/ocf/device'])(
    'an empty rep shall be included for a Resource that fails, and the response shall indicate an error: %s',
    async (href) => {
      const { code, body } = await batchOf(room(['/a', href, '/s']));
      expect([code[0], body]).toEqual(['4', [A, { href, rep: {} }, S]]);
    },
  );

  test('an error within a nested batch is an error of the whole', async () => {
    const { code, body } = await batchOf(room(['/in'], collection('/in', ['/gone', '/a'], B)));
    expect([code, body]).toEqual(['4.04', [{ href: '/in', rep: [{ href: '/gone', rep: {} }, A] }]]);
  });

  test('the Server may time out the response', async () => {
    const access = (_, name) => !name.startsWith('s/') || new Promise(() => undefined);
    const { retrieve } = await startDevice(room(['/a', '/s']), { access, limits: { upstreamTimeoutMs: 600 } });
    const { code, body } = await retrieve(BATCH);
    expect([code, body]).toEqual(['5.04', [A, { href: '/s', rep: {} }]]);
  });

  test('a fault in reading one Resource is only its own, and is reported', async () => {
    const access = (_, name) => !name.startsWith('s/') || Promise.reject(new Error('broken'));
    const { bridge, retrieve } = await startDevice(room(['/a', '/s']), { access });
    const { code, body } = await retrieve(BATCH);
    expect([code, body]).toEqual(['5.00', [A, { href: '/s', rep: {} }]]);
    expect(bridge.errors.splice(0)).toEqual([new Error('broken')]);
  });

  test.each([
    ['&rt=oic.r.light', [A]],
    ['&rt=oic.r.humidity', [S]],
    ['&rt=oic.r.light&rt=oic.r.humidity', [A, S]],
    ['&if=oic.if.s', [S]],
    ['&ins=7', [A]],
    ['&href=/s', [S]],
    ['&rt=oic.r.light&ins=8', []],
    ['&constructor=x', []],
  ])('the Server should process additional query parameters as selectors: %s', async (query, items) => {
    const links = [link('/a', { rt: ['oic.r.light'], if: ['oic.if.a'], ins: 7 }), link('/s', { ins: 8 })];
    expect((await batchOf(room(links), query)).body).toEqual(items);
  });
});

describe('access rules', () => {
  const hiding = (pattern) => ({ access: (action, name) => action === 'write' || !pattern.test(name) });

  test('a Property that may not be read is left out, and a Resource with none fails', async () => {
    const resources = room(['/b', '/s'], light('/b', { key: 'secret' }));
    const { code, body } = await (await startDevice(resources, hiding(/key$|^s\//))).retrieve(BATCH);
    expect([code, body]).toEqual([
      '4.03',
      [
        { ...A, href: '/b' },
        { href: '/s', rep: {} },
      ],
    ]);
  });

  test.each([B, LL])('%s shows nothing of Links that may not be read', async (name) => {
    const reply = await (await startDevice(room(['/a']), hiding(/links$/))).retrieve(`/room?if=${name}`);
    expect([reply.code, reply.body]).toEqual(['4.03', undefined]);
  });

  test('a Resource is read-only even for a caller who may not read its interfaces', async () => {
    const { update } = await startDevice(room(['/s']), hiding(/^s\/if$/));
    expect((await update(BATCH, [{ href: '/s', rep: { humidity: 1 } }])).code).toBe('4.05');
  });
});
