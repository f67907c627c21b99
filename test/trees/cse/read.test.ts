import { holdNext } from '../../support/cse-live.js';
import { startSite } from '../../support/describe-cse-writes.js';
import { eventually } from '../../support/live.js';
import { acme, startCse } from '../../support/stand-in-cse/index.js';

async function start(options = {}) {
  const cse = await startCse();
  const parts = await startSite({ url: cse.url, admin: acme.admin }, options);
  await parts.bridge.greetCse();
  cse.requests.length = 0;
  return { ...parts, cse };
}

test('a Fetch asks for no more resources once its caller has left', async () => {
  const { cse, bridge, full } = await start({ limits: { upstreamConcurrency: 1 } });
  const first = holdNext(cse, () => true);
  const leaving = new AbortController();
  const fetching = bridge.send('/', {
    method: 'POST',
    headers: { 'Content-Type': 'application/senml-etch+json' },
    body: ['temp', 'humidity', 'empty'].map((path) => ({ n: full(`${path}/rn`) })),
    signal: leaving.signal,
  });
  await first.arrived;
  leaving.abort();
  await expect(fetching).rejects.toThrow('aborted');
  const metrics = async () => (await bridge.send('/.bridge/metrics')).text;
  await metrics();
  first.release();
  await eventually(async () => expect(await metrics()).toContain('status="503"'));
  expect(cse.requests.filter(({ to }) => to !== 'cse-in')).toHaveLength(1);
});

describe('a path that is neither local nor below the CSEBase', () => {
  test('is refused with the reason while the CSE is away, and one below a local resource is not', async () => {
    const { cse, patch } = await start();
    await patch({ n: '/hall/on', vb: true });
    let isAway = true;
    cse.hook((_request, proceed) => (isAway ? { status: 502 } : proceed()));
    expect((await patch({ n: '/lamp/on', vb: true })).json).toMatchObject({
      status: 502,
      detail: expect.stringContaining('"/lamp" is not local, and may be an address on the CSE'),
    });
    expect((await patch({ n: '/hall/on', vb: false }, { n: '/hall/lamp/on', vb: true })).status).toBe(204);
    isAway = false;
  });

  test('waits with the others of its pack as one request', async () => {
    const { patch } = await start({ limits: { upstreamQueue: 2 } });
    expect((await patch(...['a', 'b', 'c', 'd/e'].map((path) => ({ n: `/${path}/x`, v: 1 })))).status).toBe(204);
  });
});
