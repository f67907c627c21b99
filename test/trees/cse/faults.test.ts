import { tempDirectory, tempFile } from '../../support/cleanup.js';
import { serveCli } from '../../support/cli.js';
import { buildSite } from '../../support/cse-site.js';
import { T0 } from '../../support/describe-cse-writes.js';
import { eventually } from '../../support/live.js';
import { acme, DROP, HANG, refusal, startCse } from '../../support/stand-in-cse/index.js';
import { hang, startDevice } from '../../support/stand-in-device.js';

// The seed chooses each pack's order and values, and the order of the faults. Every fault meets every step.
const SEED = Number(process.env.FAULT_SEED ?? 8790);
/** Two CREATEs, two UPDATEs, and one UPDATE of the device. */
const STEPS = [0, 1, 2, 3, 4];

function randomFrom(seed) {
  let state = seed;
  const next = () => (state = (state * 48_271) % 2_147_483_647);
  const shuffled = (items) =>
    items
      .map((item) => [next(), item])
      .sort(([a], [b]) => a - b)
      .map(([, item]) => item);
  return { next, shuffled };
}

/** A CSE, a device, and a bridge in a process of its own. */
async function startPlant(upstreamTimeoutMs) {
  const [cse, device] = [await startCse(), await startDevice()];
  const site = await buildSite(cse.url, acme.admin);
  const config = {
    cse: cse.url,
    ocf: { hall: device.url },
    originator: site.originator,
    limits: { upstreamTimeoutMs },
  };
  const args = ['--config', tempFile(config, 'config.json'), '--data', tempDirectory()];
  const random = randomFrom(SEED);
  const ae = site.ae.slice(1);
  const at = (name) => cse.resources.find(`${ae}/${name}`).resource;
  let [round, writes, fault] = [0, 0, undefined];

  const plant = {
    random,
    bridge: await serveCli(args),
    async restart() {
      await plant.bridge.stop('SIGKILL');
      plant.bridge = await serveCli(args);
    },
    /** What the peers' direct clients see, and the local Record. */
    async state() {
      const contents = (name) => at(name).instances.map(({ attributes }) => attributes.con);
      return {
        temp: [at('temp').attributes.mni, at('temp').attributes.lbl],
        label: at('secret').attributes.lbl,
        latest: contents('humidity'),
        history: contents('empty'),
        dimmer: device.valuesOf('/dimmer').dimmingSetting,
        local: (await plant.bridge.fetch('/', [{ n: 'local/x' }])).records[0]?.v,
      };
    },
    /** Sends a new pack, whose write number `step` goes to `sabotage`. Resolves to the states for none and for all. */
    async patch(step, sabotage) {
      const none = await plant.state();
      const v = 1000 * ++round + (random.next() % 1000);
      const label = none.label ? undefined : [`l${v}`];
      const dimmer = (none.dimmer + 1 + (v % 99)) % 101;
      const pack = random.shuffled([
        { n: `${ae}/temp/mni`, v },
        { n: `${ae}/temp/lbl`, vs: `a${v} b` },
        { n: `${ae}/secret/lbl`, ...(label ? { vs: label[0] } : { v: null }) },
        { n: `${ae}/humidity/la/con`, v },
        { n: `${ae}/empty/con`, t: T0 + round, v },
        { n: 'hall/dimmer/dimmingSetting', v: dimmer },
        { n: 'local/x', v },
      ]);
      const [latest, history] = [none.latest, none.history].map((earlier) => [...earlier, v]);
      const all = { temp: [v, [`a${v}`, 'b']], label, latest, history, dimmer, local: v };
      [writes, fault] = [0, { step, sabotage }];
      const { status } = await plant.bridge.patch('/', pack).catch(() => ({ status: 'no reply' }));
      const wasHit = writes > step;
      fault = undefined;
      return { status, wasHit, none, all };
    },
    /** Waits for a state, and for the journal to have nothing left that it could not undo. */
    settlesAt: (expected, when) =>
      eventually(async () => {
        const { undo } = (await plant.bridge.send('/.bridge/health')).json;
        expect({ when, undo, ...(await plant.state()) }).toEqual({ when, undo: undefined, ...expected });
      }),
  };

  const atNextWrite = (sabotage) => (fault = { step: writes, sabotage });
  const write = (peer) => (writes++ === fault?.step ? fault.sabotage(peer, atNextWrite) : peer.proceed());
  cse.hook((request, proceed) => {
    if (request.method === 'GET') return proceed();
    const { resource } = cse.resources.find(request.to);
    const lie = () => (request.method === 'PUT' ? { rsc: 2004, pc: resource.content() } : { rsc: 2001 });
    return write({ proceed, lie, refuse: () => refusal(5000, 'broken'), hang: () => HANG, drop: () => DROP });
  });
  device.hook = (request, proceed) => {
    if (request.method === 'GET') return proceed();
    // CoAP has no connection to drop. The nearest is a gateway that has lost the device.
    const answer = (code) => () => ({ code });
    return write({ proceed, hang, lie: answer('2.04'), refuse: answer('5.00'), drop: answer('5.02') });
  };
  return plant;
}

const FAULTS = {
  refuses: ({ refuse }) => refuse(),
  'applies, and refuses': async ({ proceed, refuse }) => (await proceed(), refuse()),
  lies: ({ lie }) => lie(),
  drops: ({ drop }) => drop(),
  'applies, and drops': async ({ proceed, drop }) => (await proceed(), drop()),
  hangs: ({ hang }) => hang(),
  'applies, and hangs': async ({ proceed, hang }) => (await proceed(), hang()),
};

async function mustApplyWhole(plant) {
  // The first request of a process may take longer than a short time-out.
  await eventually(async () => {
    const { status, wasHit, all } = await plant.patch(STEPS.at(-1), ({ proceed }) => proceed());
    expect([status, wasHit, await plant.state()]).toEqual([204, true, all]);
  });
}

describe(`a patch over a CSE, a device and the store is all or none (seed ${SEED})`, () => {
  test('whatever a peer does at any step', async () => {
    const plant = await startPlant(300);
    await mustApplyWhole(plant);
    const cases = STEPS.flatMap((step) => Object.keys(FAULTS).map((name) => [step, name]));
    for (const [step, name] of plant.random.shuffled(cases)) {
      const when = `step ${step} ${name}`;
      // On a busy machine, a time-out may end a patch before its fault comes.
      for (let isDone = false, tries = 0; !isDone; tries++) {
        const { status, wasHit, none } = await plant.patch(step, FAULTS[name]);
        expect({ when, hasFailed: [502, 504].includes(status), isStuck: tries > 5 }).toEqual({
          when,
          hasFailed: true,
          isStuck: false,
        });
        await plant.settlesAt(none, when);
        isDone = wasHit;
      }
      if (plant.random.next() % 5 === 0) await mustApplyWhole(plant);
    }
  });

  test('when a request takes effect after its patch has failed', async () => {
    const plant = await startPlant(2000);
    for (const step of STEPS.slice(0, -1)) {
      let land;
      const { status, none } = await plant.patch(step, ({ proceed, drop }) => ((land = proceed), drop()));
      expect([status, (await land()).rsc < 4000]).toEqual([502, true]);
      await plant.settlesAt(none, `step ${step}`);
    }
  });

  test('when the bridge is killed at any step, or after the last', async () => {
    const plant = await startPlant(2000);
    const cases = STEPS.flatMap((step) => [false, true].map((isApplied) => [step, isApplied]));
    for (const [step, isApplied] of plant.random.shuffled(cases)) {
      const { status, none } = await plant.patch(step, async ({ proceed, hang }) => {
        if (isApplied) await proceed();
        await plant.bridge.stop('SIGKILL');
        return hang();
      });
      expect(status).toBe('no reply');
      await plant.restart();
      await plant.settlesAt(none, `killed ${isApplied ? 'after' : 'before'} step ${step}`);
    }
    const { status, all } = await plant.patch(Infinity, undefined);
    await plant.restart();
    expect([status, await plant.state()]).toEqual([204, all]);
  });

  test('when the bridge is killed in the middle of an undo', async () => {
    const plant = await startPlant(2000);
    const { status, none } = await plant.patch(3, ({ refuse }, atNextWrite) => {
      atNextWrite(async ({ proceed, hang }) => (await proceed(), plant.bridge.stop('SIGKILL').then(hang)));
      return refuse();
    });
    expect(status).toBe('no reply');
    await plant.restart();
    await plant.settlesAt(none, 'killed in the undo');
  });
});
