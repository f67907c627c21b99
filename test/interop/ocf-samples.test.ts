import { startBridge } from '../support/bridge.js';
import { openEvents } from '../support/live.js';

// OCF_URL is that of one of IoTivity-lite's samples, built without security, and OCF_SAMPLE is its name.
const { OCF_URL, OCF_SAMPLE } = process.env;
const describeFor = (...samples) => (OCF_URL && samples.includes(OCF_SAMPLE) ? describe : describe.skip);

async function start() {
  const bridge = await startBridge({ ocf: { hall: OCF_URL } });
  const json = { method: 'POST', headers: { 'Content-Type': 'application/json' } };
  return {
    ...bridge,
    retrieve: async (target) => (await bridge.send(`/hall${target}`)).json,
    update: (target, rep) => bridge.send(`/hall${target}`, { ...json, body: JSON.stringify(rep) }),
  };
}

const THERMOSTATS = ['smart_home_server_linux', 'server_certification_tests'];

describeFor(
  ...THERMOSTATS,
  'server_rules',
  'simpleserver',
  'multi_device_server',
)('a sample (needs OCF_SAMPLE)', () => {
  test('is read whole, in SenML and as the batch of /oic/res', async () => {
    const { get, send } = await start();
    expect((await get('/hall?lvl=9')).status).toBe(200);
    const { status, json } = await send('/oic/res?if=oic.if.b');
    expect([status, json.at(-1)]).toEqual([200, { href: expect.stringMatching(/^\/hall\//), rep: expect.anything() }]);
  });
});

describeFor(...THERMOSTATS)('a thermostat', () => {
  const temperature = (v) => ({ n: 'hall/temp/temperature', v });

  test.each([[[{ n: 'hall/temp/units', vs: 'F' }]], [[]]])('at 70.5 F is patched to 72 F, with %j', async (units) => {
    const { update, patch, retrieve } = await start();
    await update('/temp', { temperature: 70.5, units: 'F' });
    expect((await patch('/', [temperature(72), ...units])).status).toBe(204);
    expect(await retrieve('/temp')).toMatchObject({ temperature: 72, units: 'F' });
  });

  test('at 300.5 K is there again after a patch that fails', async () => {
    const { update, patch, retrieve } = await start();
    await update('/temp', { temperature: 300.5, units: 'K' });
    expect((await patch('/', [temperature(301), { n: 'hall/switch/value', vs: 'on' }])).status).toBe(422);
    expect(await retrieve('/temp')).toMatchObject({ temperature: 300.5, units: 'K' });
  });

  test('converts by the query, also for an observer', async () => {
    const { update, retrieve, urls } = await start();
    await update('/temp', { temperature: 20, units: 'C' });
    expect(await retrieve('/temp?units=F')).toMatchObject({ temperature: 68, units: 'F' });
    const events = await openEvents(urls.http, '/hall/temp?if=oic.if.a&units=F');
    await events.next();
    await (await start()).update('/temp', { temperature: 25, units: 'C' });
    expect((await events.next()).json).toMatchObject({ temperature: 77, units: 'F' });
  });
});

describeFor('server_certification_tests')('the certification sample', () => {
  test('acts on the query of an UPDATE', async () => {
    const { update } = await start();
    expect((await update('/remotecontrol?action=arrowup', {})).json).toEqual({ selectedactions: ['arrowup'] });
    expect((await update('/remotecontrol?action=fly', {})).status).toBe(400);
  });

  test('takes an UPDATE and a patch of its write-only Resource', async () => {
    const { update, patch } = await start();
    expect((await update('/dali', { pld: [1, 2], pld_s: 2 })).json).toMatchObject({ pld: [1, 2] });
    const frame = [
      { n: 'hall/dali/pld', vd: 'AwQ' },
      { n: 'hall/dali/pld_s', v: 2 },
    ];
    expect((await patch('/', frame)).status).toBe(204);
    expect((await patch('/', [...frame, { n: 'hall/switch/value', vb: true }])).json.detail).toContain('be undone');
  });
});

describeFor('server_rules')('the rules sample', () => {
  test('runs the current scene again, by an UPDATE and by a patch', async () => {
    const { update, patch, retrieve } = await start();
    const byUpdate = () => update('/scenecollection1?if=oic.if.baseline', { lastScene: 'loudaudio' });
    const byPatch = () => patch('/', [{ n: 'hall/scenecollection1/lastScene', vs: 'loudaudio' }]);
    for (const run of [byUpdate, byUpdate, byPatch]) {
      expect((await update('/audio', { volume: 11, mute: false })).json.volume).toBe(11);
      await run();
      expect((await retrieve('/audio')).volume).toBe(60);
    }
  });
});

describeFor('simpleserver')('a power that rises at each read', () => {
  const power = (v) => ({ n: 'hall/a/light/power', v });

  test('is written, and put back if the patch fails', async () => {
    const { update, patch, retrieve } = await start();
    expect((await update('/a/light', { power: 7 })).json.power).toBe(8);
    expect((await patch('/', [power(1000)])).status).toBe(204);
    expect((await patch('/', [power(5000), { n: 'hall/a/light/name', v: 1 }])).status).toBe(502);
    expect((await retrieve('/a/light')).power).toBeCloseTo(1000, -2);
  });
});
