import { startBridge } from '../support/bridge.js';
import { buildSite } from '../support/cse-site.js';
import { eventually } from '../support/live.js';
import { application } from '../support/onem2m.js';
import { describePostgres, postgresUrl } from '../support/postgres.js';
import { acme, DROP, startCse } from '../support/stand-in-cse/index.js';
import { startDevice } from '../support/stand-in-device.js';
import { gate } from './support.js';

/** Bridges in front of a CSE that cuts the writes for which `cut.isDue` holds, and keeps them in `cut.requests`. */
async function startPlant(data = undefined) {
  const cse = await startCse();
  const { ae, temp, originator, owner } = await buildSite(cse.url, acme.admin);
  const start = () => startBridge({ cse: cse.url, originator, data });
  const first = await start();
  const second = data ? await start() : first;
  const cut = { isDue: () => false, requests: [] };
  cse.hook((request, proceed) => {
    if (request.headers['x-m2m-ri'] === 'held') return cut.hold(proceed);
    return request.method !== 'GET' && cut.isDue(request) ? (cut.requests.push(proceed), DROP) : proceed();
  });
  const { resource } = cse.resources.find(temp.slice(1));
  const patch = async (bridge, values) =>
    (
      await bridge.patch(
        temp,
        Object.entries(values).map(([name, v]) => ({ n: `${temp.slice(1)}/${name}`, v })),
      )
    ).status;
  return {
    ...{ cse, ae, temp, owner, first, second, cut, resource, patch },
    passed: application(second.urls.http, originator),
    async cutPatch(values) {
      cut.isDue = () => true;
      expect(await patch(first, values)).toBe(502);
      cut.isDue = () => false;
    },
    async arrive() {
      for (const proceed of cut.requests.splice(0)) expect((await proceed()).rsc).toBeLessThan(4000);
    },
    settlesAt: (values) => eventually(() => expect(resource.attributes).toMatchObject(values)),
  };
}

/** Passes an UPDATE through, which the CSE holds. `finish` has it applied, then runs `beforeReply`, and gives the reply. */
async function beginUpdate({ cut, passed, temp }, attributes) {
  const { reached, open, pass } = gate();
  let beforeReply;
  cut.hold = (proceed) => pass(proceed).then((response) => beforeReply().then(() => response));
  const reply = passed.update(temp, { 'm2m:cnt': attributes }, { 'X-M2M-RI': 'held' });
  await reached;
  return function finish(task) {
    beforeReply = task;
    open();
    return reply;
  };
}

function lateRequests(createData) {
  test('gives way to the latest acknowledged patch', async () => {
    const { first, second, cutPatch, patch, arrive, settlesAt } = await startPlant(await createData());
    await cutPatch({ mni: 20 });
    expect([await patch(first, { mni: 30 }), await patch(second, { mni: 40 })]).toEqual([204, 204]);
    await arrive();
    await settlesAt({ mni: 40 });
  });

  test('has its instance removed, and not those that were acknowledged since', async () => {
    const { second, resource, cutPatch, patch, arrive } = await startPlant(await createData());
    await cutPatch({ 'la/con': 1 });
    expect(await patch(second, { 'la/con': 1 })).toBe(204);
    const acknowledged = [...resource.instances];
    await arrive();
    await eventually(() => expect(resource.instances).toEqual(acknowledged));
  });

  // The undo of `mbs` shows that the watch has had its look at `mni`.
  test.each([
    ['a patch', ({ patch, second }, mni) => patch(second, { mni })],
    ['an UPDATE that was passed through', ({ passed, temp }, mni) => passed.update(temp, { 'm2m:cnt': { mni } })],
  ])('does not have %s undone with it, whatever value that has', async (_, write) => {
    const plant = await startPlant(await createData());
    for (const [late, acknowledged] of [
      [20, 20],
      [30, 40],
    ]) {
      await plant.cutPatch({ mni: late, mbs: 5000 });
      await write(plant, acknowledged);
      await plant.arrive();
      await eventually(() => expect(plant.resource.attributes.mbs).not.toBe(5000));
      await plant.settlesAt({ mni: acknowledged });
    }
  });

  test('of an undo gives way too', async () => {
    const { ae, first, second, cut, patch, arrive, settlesAt } = await startPlant(await createData());
    let writes = 0;
    // The first step is taken, the second is cut, and so is the undo of the first.
    cut.isDue = () => [2, 3].includes(++writes);
    const pack = ['temp', 'humidity'].map((name) => ({ n: `${ae.slice(1)}/${name}/mni`, v: 20 }));
    expect((await first.patch('/', pack)).status).toBe(502);
    await eventually(async () => expect(await patch(second, { mni: 30 })).toBe(204));
    await arrive();
    await settlesAt({ mni: 30 });
  });

  test('is not taken for the work of an UPDATE of another resource of its patch', async () => {
    const { cse, ae, temp, first, cut, passed, resource } = await startPlant(await createData());
    const humidity = cse.resources.find(`${ae.slice(1)}/humidity`).resource;
    const { mni } = humidity.attributes;
    let writes = 0;
    // One watch is left, for the undo of `temp` and for the request to `humidity`.
    cut.isDue = () => [2, 3].includes(++writes);
    const pack = ['temp', 'humidity'].map((name) => ({ n: `${ae.slice(1)}/${name}/mni`, v: 20 }));
    expect((await first.patch('/', pack)).status).toBe(502);
    await eventually(() => expect(resource.attributes.mni).not.toBe(20));
    // The request to `humidity` arrives while the UPDATE has its turn.
    cse.hook(async ({ method }, proceed) => {
      if (method === 'PUT') await cut.requests.splice(0)[0]?.();
      return proceed();
    });
    expect((await passed.update(temp, { 'm2m:cnt': { mni: 30 } })).rsc).toBe(2004);
    await eventually(() => expect([resource.attributes.mni, humidity.attributes.mni]).toEqual([30, mni]));
  });

  test('is not taken for the work of an UPDATE that was under way when its patch failed', async () => {
    const plant = await startPlant(await createData());
    const finish = await beginUpdate(plant, { mbs: 7000 });
    await plant.cutPatch({ mni: 20 });
    expect((await finish(plant.arrive)).rsc).toBe(2004);
    await plant.settlesAt({ mni: 10, mbs: 7000 });
  });

  test('is not taken for the work of an UPDATE that is too large to read', async () => {
    const plant = await startPlant(await createData());
    await plant.cutPatch({ mni: 20 });
    const finish = await beginUpdate(plant, { lbl: ['x'.repeat(70_000)] });
    const { status, text } = await finish(plant.arrive);
    expect([status, text.slice(0, 200)]).toEqual([503, expect.stringContaining('may be undone')]);
    await plant.settlesAt({ mni: 10 });
  });

  test("is not taken for the work of an UPDATE of a group's members", async () => {
    const { cse, ae, cutPatch, arrive, passed, settlesAt } = await startPlant(await createData());
    await cutPatch({ mni: 20 });
    cse.hook(({ to }, proceed) => (to.endsWith('/fopt') ? arrive().then(() => ({ rsc: 2004 })) : proceed()));
    expect((await passed.update(`${ae}/others/fopt`, { 'm2m:cnt': { mni: 30 } })).rsc).toBe(2004);
    await settlesAt({ mni: 10 });
  });
}

describe('a late request', () => lateRequests(() => undefined));
describePostgres("a late request of another replica's", () => lateRequests(postgresUrl));

test.each([
  [{ mni: 30 }, 503],
  [{ mbs: 7000 }, 200],
])('an UPDATE to %j that is under way while `mni` is undone gets %i', async (attributes, status) => {
  const plant = await startPlant();
  const finish = await beginUpdate(plant, attributes);
  await plant.cutPatch({ mni: 20 });
  const reply = await finish(async () => {
    await plant.arrive();
    await eventually(() => expect(plant.resource.attributes.mni).not.toBe(20));
  });
  expect(reply.status).toBe(status);
});

test.each(['a patch', 'a forwarded UPDATE'])('a late request to a device gives way to %s', async (way) => {
  const device = await startDevice();
  const bridge = await startBridge({ ocf: { hall: device.url } });
  const patch = (v) => bridge.patch('/', [{ n: 'hall/dimmer/dimmingSetting', v }]);
  const headers = { 'Content-Type': 'application/json' };
  const update = (dimmingSetting) => bridge.send('/hall/dimmer', { method: 'POST', headers, body: { dimmingSetting } });
  let arrive;
  device.hook = ({ method }, proceed) =>
    method === 'GET' || arrive ? proceed() : ((arrive = proceed), { code: '5.02' });
  expect((await patch(11)).status).toBe(502);
  expect((await (way === 'a patch' ? patch : update)(22)).status).toBeLessThan(300);
  await arrive();
  expect(device.valuesOf('/dimmer').dimmingSetting).toBe(11);
  await eventually(() => expect(device.valuesOf('/dimmer').dimmingSetting).toBe(22));
});

describePostgres('replicas that both find a watch in their way', () => {
  test('do not take it for a store that is lost', async () => {
    const { first, second, cut, patch } = await startPlant(await postgresUrl());
    let [writes, v] = [0, 100];
    cut.isDue = () => ++writes % 3 === 0;
    const statuses = new Set();
    const write = async (bridge) => {
      for (let count = 0; count < 10; count++) statuses.add(await patch(bridge, { mni: v++ }));
    };
    await Promise.all([first, second, first, second].map(write));
    expect([...statuses].sort()).toEqual([204, 502]);
  }, 60_000);
});
