import { recordToValue } from '../../src/senml/value.js';
import { startBridge } from '../support/bridge.js';
import { coapClientOf } from '../support/live.js';

// OCF_URL is that of IoTivity-lite's sample `server_collections_linux`: /lights links /light/1 and /count/1, a counter
// that goes up with each read.
const { OCF_URL, OCF_SAMPLE = 'server_collections_linux' } = process.env;
const isRunning = OCF_URL && OCF_SAMPLE === 'server_collections_linux';
const STATE = 'hall/light/1/state';
const COUNT = 'hall/count/1/count';

const start = () => startBridge({ ocf: { hall: OCF_URL } });
const valuesOf = ({ records }) => Object.fromEntries(records.map((record) => [record.n, recordToValue(record)]));
const read = async (bridge, ...names) =>
  valuesOf(
    await bridge.fetch(
      '/',
      names.map((n) => ({ n })),
    ),
  );

(isRunning ? describe : describe.skip)('IoTivity-lite’s collection server (needs OCF_URL)', () => {
  test('every Resource is discovered and read', async () => {
    expect(valuesOf(await (await start()).get('/hall?lvl=9'))).toMatchObject({
      'hall/oic/d/di': expect.stringMatching(/^[\da-f-]{36}$/),
      'hall/oic/p/mnmn': 'Intel',
      'hall/light/1/rt': ['oic.r.light'],
      'hall/lights/links': [{ href: '/count/1' }, { href: '/light/1' }],
      [STATE]: expect.any(Boolean),
      [COUNT]: expect.any(Number),
    });
  });

  test('its Collection gives its members, as SenML and as a batch', async () => {
    const bridge = await start();
    expect(Object.keys(valuesOf(await bridge.get('/hall/lights')))).toEqual(expect.arrayContaining([STATE, COUNT]));
    expect((await bridge.send('/hall/lights?if=oic.if.b')).json).toEqual([
      { href: '/hall/count/1', rep: { count: expect.any(Number) } },
      { href: '/hall/light/1', rep: { state: expect.any(Boolean) } },
    ]);
  });

  test('a Resource that it lacks is not found', async () => {
    expect((await (await start()).get('/hall/nothing')).status).toBe(404);
  });

  test('a patch of two Resources is applied, and a FETCH of both shows it', async () => {
    const bridge = await start();
    const state = !(await read(bridge, STATE))[STATE];
    const pack = [
      { n: STATE, vb: state },
      { n: COUNT, v: -1000 },
    ];
    expect((await bridge.patch('/hall', pack)).status).toBe(204);
    expect(await read(bridge, STATE, COUNT)).toEqual({ [STATE]: state, [COUNT]: expect.closeTo(-1000, -2) });
  });

  test.each([
    ['a value that it ignores with 2.04', 502, { n: COUNT, vs: 'many' }],
    ['a fraction for an integer', 422, { n: COUNT, v: 1.5 }],
  ])('%s fails the patch, and the light stays as it was', async (_, status, record) => {
    const bridge = await start();
    const before = await read(bridge, STATE);
    const reply = await bridge.patch('/hall', [{ n: STATE, vb: !before[STATE] }, record]);
    expect(reply).toMatchObject({ status, json: { detail: expect.stringContaining(COUNT) } });
    expect(await read(bridge, STATE)).toEqual(before);
    expect((await bridge.send('/.bridge/health')).json.status).toBe('ok');
  });

  test('an observer hears of a change that another client makes', async () => {
    const [bridge, other] = [await start(), await start()];
    const observation = coapClientOf(bridge.urls.coap).observe('FETCH', '/', { format: 320, body: [{ n: STATE }] });
    let state = valuesOf(await observation.next())[STATE];
    for (let changes = 0; changes < 2; changes++) {
      state = !state;
      await other.patch('/', [{ n: STATE, vb: state }]);
      expect(valuesOf(await observation.next())).toEqual({ [STATE]: state });
    }
  });
});
