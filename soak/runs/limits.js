// Heavy clients against the default limits, each on a new bridge with a capped heap. It must refuse by name, and serve on.
const assert = require('node:assert');
const { serveWithHeap } = require('../support/bridge.js');
const { cleanUp, tempDirectory } = require('../support/cleanup.js');
const { startSite } = require('../support/cse.js');
const { Floods } = require('../support/floods.js');
const { TRIALS } = require('../support/trials.js');

const settings = { heapMiB: 512, first: 1, last: Object.keys(TRIALS).length, minutes: 20 };

async function attempt({ meets = [], run }, heapMiB) {
  const upstream = await startSite();
  const bridge = await serveWithHeap(
    ...[heapMiB, '--data', tempDirectory(), '--coap-port', '0'],
    ...['--cse', upstream.cse.url, '--originator', upstream.site.originator],
  );
  const floods = new Floods(bridge);
  const start = performance.now();
  const replies = (await run(floods, upstream)).flat();
  floods.close();
  const status = await bridge.patch('/', [{ n: 'still/serving', vb: true }]);
  assert(bridge.faults() === '' && status !== undefined, /FATAL.*/.exec(bridge.faults())?.[0] ?? bridge.faults());
  assert.equal(status, 204);

  const outcomes = {};
  for (const { status, text } of replies) {
    const limits = /^[45]/.test(status) ? text.match(/(?<=limits\.)\w+/g) : [];
    assert(limits && status !== 'closed', `a refusal names no limit: ${status} ${text}`);
    const outcome = [status, ...limits].join(' ');
    outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
  }
  const named = Object.keys(outcomes).flatMap((outcome) => outcome.split(' '));
  for (const limit of meets) assert(named.includes(limit), `${limit} was not met: ${JSON.stringify(outcomes)}`);
  return { outcomes, residentMB: await bridge.residentMB(), seconds: Math.round((performance.now() - start) / 1000) };
}

async function run({ heapMiB, first, last }) {
  const [figures, failed] = [{}, []];
  for (const [name, trial] of Object.entries(TRIALS).slice(first - 1, last)) {
    figures[name] = await attempt(trial, heapMiB).catch((error) => (failed.push(name), error.message));
    console.error(`${name}: ${JSON.stringify(figures[name])}`);
    await cleanUp();
  }
  assert(failed.length === 0, `failed: ${failed.join('; ')}`);
  return figures;
}

module.exports = { settings, run };
