import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { MountedCse } from '../../src/trees/cse/index.js';
import { Engine } from '../../src/engine/index.js';
import { recordToValue, valueToRecord } from '../../src/senml/value.js';
import { Coordinator } from '../../src/transactions/coordinator.js';
import { LocalTree } from '../../src/trees/local/local-tree.js';
import { MountTable } from '../../src/trees/mount-table.js';
import { buildSite } from '../support/cse-site.js';
import { eventually } from '../support/live.js';
import { acme, DROP, openCse } from '../support/stand-in-cse/index.js';
import { gate, journalOf, sharedStore } from './support.js';

// Two replicas write to one CSE, which cuts some requests and applies them whenever the history says. There are few
// values, so a late request often has the one that was acknowledged. Either replica may lose the store.

const CONTAINERS = ['temp', 'humidity'];
const ATTRIBUTES = ['mni', 'mbs'];
const RUNS = Number(process.env.HISTORIES ?? 24);
const AT_ONCE = 8;
const TIMEOUT_MS = 60_000;
/** An UPDATE that has a claim makes the write wait, so it is not held for longer than this. */
const HELD_MS = 300;
const PASSED = ['primitive', 'HTTP'];

const assignment = fc.record({
  container: fc.constantFrom(...CONTAINERS),
  attribute: fc.constantFrom(...ATTRIBUTES),
  v: fc.constantFrom(100, 200, 300),
});
const write = fc.record({
  replica: fc.constantFrom(0, 1),
  way: fc.constantFrom('patch', 'patch', 'by ID', 'with a reading', 'primitive', 'HTTP'),
  assignments: fc.uniqueArray(assignment, { minLength: 1, maxLength: 3, selector: (a) => a.container + a.attribute }),
  /** Which of the bridge's next writes to the CSE are cut. They may be a patch's, an undo's or a watch's. */
  cuts: fc.constantFrom([], [], [], [true], [true], [false, true], [false, true, true], [true, true]),
  /** Before which of its next requests the oldest or the newest cut one arrives. */
  arrivals: fc.array(fc.constantFrom(...Array(14), 'shift', 'pop'), { maxLength: 8 }),
  /** How an UPDATE of an attribute that the write leaves alone is passed through, to be under way all the while. */
  across: fc.constantFrom(undefined, undefined, undefined, 'primitive', 'HTTP'),
  /** Who is without the store until the next write: the other replica, or this one once its patch writes to the CSE. */
  away: fc.constantFrom([], [], [], ['other'], ['own'], ['own', 'other']),
});

async function startReplica(url, store, originator, onError) {
  const limits = { upstreamTimeoutMs: TIMEOUT_MS };
  const mount = new MountedCse(url, { originator, limits });
  const coordinator = await Coordinator.start(store, new Map([[mount.name, mount.tree]]), { limits, onError });
  mount.journal = coordinator.passed;
  const table = new MountTable({ kind: 'local', name: '', tree: new LocalTree(store) }, [mount], coordinator);
  return { store, mount, engine: new Engine(table), close: () => coordinator.close().then(() => mount.close()) };
}

async function play(history) {
  const cse = await openCse();
  const { ae, originator } = await buildSite(cse.url, acme.admin);
  const { shared, as } = sharedStore();
  const errors = [];
  const start = (tenant) => startReplica(cse.url, as(tenant), originator, (error) => errors.push(error));
  const replicas = [await start('first'), await start('second')];
  const pathOf = (container) => `${ae.slice(1)}/${container}`;
  const resourceOf = (container) => cse.resources.find(pathOf(container)).resource;
  const stateOf = (container) => {
    const { attributes, instances } = resourceOf(container);
    return { mni: attributes.mni, mbs: attributes.mbs, readings: instances.map((each) => each.attributes.con) };
  };
  const state = () => Object.fromEntries(CONTAINERS.map((container) => [container, stateOf(container)]));
  const acknowledged = state();
  const late = [];
  let [cuts, arrivals] = [[], []];
  let held, losing;

  cse.hook(async ({ method, headers }, proceed) => {
    if (headers['x-m2m-ri'] === 'held') return held.pass(proceed).finally(() => late.pop()?.());
    const arrival = arrivals.shift();
    if (arrival) await late[arrival]()?.();
    if (method === 'GET' || headers['x-m2m-ri'] === 'passed') return proceed();
    if (losing) losing.state = 'away';
    if (!cuts.shift()) return proceed();
    late.push(proceed);
    return DROP;
  });

  /** Resolves to the assignments that it acknowledges. */
  async function send({ replica, way, assignments, rqi = 'passed' }, reading) {
    const { mount, engine } = replicas[replica];
    const context = { originator };
    const [{ container, attribute, v }] = assignments;
    const pc = { 'm2m:cnt': { [attribute]: v } };
    if (way === 'primitive') {
      const request = { op: 3, to: pathOf(container), fr: originator, rqi, pc };
      expect((await mount.forward(pathOf(container), request, context)).rsc).toBe(2004);
    } else if (way === 'HTTP') {
      const headers = [
        'X-M2M-Origin',
        originator,
        'X-M2M-RI',
        rqi,
        'X-M2M-RVI',
        '3',
        'Content-Type',
        'application/json',
      ];
      const request = { method: 'PUT', target: `/${resourceOf(container).attributes.ri}`, headers };
      const { status, body } = await mount.relay({ ...request, body: Buffer.from(JSON.stringify(pc)) }, context);
      expect([status, (Buffer.isBuffer(body) ? body : await body.toArray()).length > 0]).toEqual([200, true]);
    } else {
      const addressOf = (each) => (way === 'by ID' ? resourceOf(each).attributes.ri : pathOf(each));
      const pack = assignments.map((each) => ({ n: `${addressOf(each.container)}/${each.attribute}`, v: each.v }));
      const readings = way === 'with a reading' ? [{ n: `${pathOf(container)}/la/con`, vs: reading }] : [];
      await engine.patch('/', [...pack, ...readings], context);
      acknowledged[container].readings.push(...readings.map(({ vs }) => vs));
      return assignments;
    }
    return assignments.slice(0, 1);
  }

  async function perform(step, reading) {
    const taken = await send(step, reading).catch((error) => {
      // While the store is well, only the CSE can be the cause.
      const isLost = error.kind === 'unavailable' && replicas[step.replica].store.state === 'away';
      if (error.kind !== 'upstream' && !isLost) throw error;
      return [];
    });
    for (const { container, attribute, v } of taken) acknowledged[container][attribute] = v;
  }

  async function performAcross(step, reading) {
    const [{ container, v }] = step.assignments;
    const isFree = (name) => !step.assignments.some((each) => each.container === container && each.attribute === name);
    const attribute = ATTRIBUTES.find(isFree);
    if (!attribute) return perform(step, reading);
    held = gate();
    const assignments = [{ container, attribute, v }];
    const update = perform({ replica: 1 - step.replica, way: step.across, assignments, rqi: 'held' });
    await Promise.race([held.reached, update]);
    const written = perform(step, reading);
    await Promise.all([update, written, Promise.race([written, sleep(HELD_MS)]).finally(held.open)]);
  }

  try {
    for (const [index, step] of history.entries()) {
      [cuts, arrivals] = [[...step.cuts], [...step.arrivals]];
      // An UPDATE that loses the store may have any outcome, so only a lone patch does.
      const away = step.across ? [] : step.away;
      const [own, other] = [replicas[step.replica].store, replicas[1 - step.replica].store];
      [own.state, other.state] = ['up', away.includes('other') ? 'away' : 'up'];
      losing = away.includes('own') && !PASSED.includes(step.way) ? own : undefined;
      await (step.across ? performAcross : perform)(step, String(index));
    }
    [cuts, arrivals, losing] = [[], [], undefined];
    for (const { store } of replicas) store.state = 'up';
    while (late.length > 0) await late.shift()();
    await eventually(() => expect(state()).toEqual(acknowledged));
    // The watches must also leave it so: each gets a last look, as its time is made to be up.
    await eventually(async () => {
      await shared.update([{ path: '.bridge/journal/entries', depth: 0 }], (entries) => entries.map(expired), {});
      expect(await journalOf(shared)).toEqual([]);
    });
    expect([state(), errors]).toEqual([acknowledged, []]);
  } finally {
    await Promise.all(replicas.map((replica) => replica.close()));
    await cse.close();
  }
}

function expired(before) {
  const header = recordToValue(before);
  return { before, after: header.doubtUntil ? valueToRecord(before.n, { ...header, doubtUntil: 1 }) : before };
}

test('whenever cut requests arrive, the CSE ends with what was acknowledged', async () => {
  // Histories mostly wait for the next sweep, so several run side by side.
  const some = fc.asyncProperty(fc.array(write, { minLength: 4, maxLength: 8, size: 'max' }), play);
  const check = () =>
    fc.assert(some, {
      numRuns: Math.ceil(RUNS / AT_ONCE),
      unbiased: true,
      endOnFailure: true,
      includeErrorInReport: true,
    });
  const outcomes = await Promise.allSettled(Array.from({ length: AT_ONCE }, check));
  expect(outcomes.flatMap(({ reason }) => reason?.message ?? []).slice(0, 2)).toEqual([]);
}, 600_000);
