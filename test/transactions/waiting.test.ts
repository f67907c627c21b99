import { startBridge } from '../support/bridge.js';
import { buildSite } from '../support/cse-site.js';
import { acme, startCse } from '../support/stand-in-cse/index.js';
import { gate } from './support.js';

/** A bridge in front of a CSE that holds back its UPDATEs until `open` is called. */
async function startHolding(limits = {}) {
  const cse = await startCse();
  const { ae, originator } = await buildSite(cse.url, acme.admin);
  const bridge = await startBridge({ cse: cse.url, originator, limits: { upstreamTimeoutMs: 60_000, ...limits } });
  const { reached, open, pass } = gate();
  cse.hook(({ method }, proceed) => (method === 'PUT' ? pass(proceed) : proceed()));
  const patch = (bytes, container = undefined) =>
    bridge.patch('/', [
      { n: 'local/text', vs: 'x'.repeat(bytes) },
      ...(container ? [{ n: `${ae.slice(1)}/${container}/mni`, v: 99 }] : []),
    ]);
  return { reached, open, patch };
}

test('a large patch that waits for a CSE holds up no local one, small or large', async () => {
  const { reached, open, patch } = await startHolding();
  const waiting = patch(1_100_000, 'temp');
  await reached;
  expect([(await patch(2048)).status, (await patch(1_100_000)).status]).toEqual([204, 204]);
  open();
  expect((await waiting).status).toBe(204);
});

test('the bodies that wait for one peer have a limit, which they give back', async () => {
  const { reached, open, patch } = await startHolding({ upstreamQueueBytes: 2_000_000 });
  const waiting = patch(1_100_000, 'temp');
  await reached;
  const refused = await patch(1_100_000, 'humidity');
  expect([refused.status, refused.text]).toEqual([503, expect.stringContaining('limits.upstreamQueueBytes')]);
  open();
  expect([(await waiting).status, (await patch(3_000_000, 'humidity')).status]).toEqual([204, 204]);
});
