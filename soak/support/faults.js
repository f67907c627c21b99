// Patches that span a CSE and the store, while the CSE cuts requests and applies them late, and the store fails.
const assert = require('node:assert');
const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { isDeepStrictEqual } = require('node:util');
const { serve } = require('./bridge.js');
const { tempDirectory } = require('./cleanup.js');
const { DROP, startSite } = require('./cse.js');
const { seeded } = require('./random.js');

const settings = { outages: 50, writers: 6, cutPercent: 4, seed: 8790, minutes: 15 };
/** A late request is watched for three times as long. */
const TIMEOUT_MS = 4000;
const SETTLE_MS = 20_000;
const POLL_MS = 50;
const PATCHES_BETWEEN_OUTAGES = 40;
const LONGEST_OUTAGE_MS = 1500;

/** Patch number v labels two containers with v, adds the reading v to a third, and sets a local Record to v. */
class Writer {
  /** The requests that the CSE has cut, and has yet to apply. */
  late = [];
  /** The numbers of the patches that are applied. */
  applied = [];
  sent = 0;

  constructor(name, cse, site) {
    Object.assign(this, { name, cse });
    this.paths = ['a', 'b', 'log'].map((part) => `${site.ae.slice(1)}/${name}-${part}`);
    this.labels = this.paths.slice(0, 2).map((path) => `${path}/lbl`);
  }

  pack(v) {
    const labels = this.labels.map((n) => ({ n, vs: `v${v}` }));
    return [...labels, { n: `${this.paths[2]}/la/con`, v }, { n: `local/${this.name}/value`, v }];
  }

  /** The bridge whose patch has just failed must refuse to show it, or show none or all of it. */
  async checkRead(bridge) {
    const shown = await bridge.fetch(this.labels.map((n) => ({ n }))).catch(() => undefined);
    assert(!shown || shown[0]?.vs === shown[1]?.vs, `a half-applied patch was served: ${JSON.stringify(shown)}`);
  }

  /** Waits until the CSE and the store hold what was acknowledged, with or without the whole of a patch that got 503. */
  async settle(bridge, unconfirmed) {
    for (const arrive of this.late.splice(0)) await arrive();
    for (const deadline = Date.now() + SETTLE_MS; ; await sleep(POLL_MS)) {
      const local = await bridge.fetch([{ n: `local/${this.name}/value` }]).catch(() => undefined);
      const isApplied = unconfirmed !== undefined && local?.[0]?.v === unconfirmed;
      const readings = isApplied ? [...this.applied, unconfirmed] : this.applied;
      const v = readings.at(-1);
      const [a, b, log] = this.paths.map((path) => this.cse.resources.find(path).resource);
      const state = [
        a.attributes.lbl?.[0],
        b.attributes.lbl?.[0],
        log.instances.map(({ attributes }) => attributes.con),
        local?.[0]?.v,
      ];
      const label = v && `v${v}`;
      if (local && isDeepStrictEqual(state, [label, label, readings, v])) return void (this.applied = readings);
      assert(Date.now() < deadline, `${this.name} has patch ${v} acknowledged, and finds ${JSON.stringify(state)}`);
    }
  }
}

/** `outage(bridges, during)` makes the store fail, calls `during`, and mends it. */
async function runWithFaults({ data, replicas, outage }, { outages, writers: count, cutPercent, seed }) {
  const random = seeded(seed);
  const { cse, site } = await startSite();
  const writers = Array.from({ length: count }, (_, index) => new Writer(`w${index}`, cse, site));
  for (const path of writers.flatMap(({ paths }) => paths)) await site.container(path.split('/').at(-1));
  const config = join(tempDirectory(), 'config.json');
  const limits = { upstreamTimeoutMs: TIMEOUT_MS };
  writeFileSync(config, JSON.stringify({ data, cse: cse.url, originator: site.originator, limits }));
  const bridges = await Promise.all(Array.from({ length: replicas }, () => serve('--config', config)));

  const figures = { acknowledged: 0, failedForCse: 0, failedForStore: 0, lateRequests: 0, outages: 0 };
  cse.hook(({ method, to }, proceed) => {
    const writer = writers.find(({ name }) => to.includes(`/${name}-`));
    if (method === 'GET' || !writer || writer.isSettling || random() * 100 >= cutPercent) return proceed();
    writer.late.push(proceed);
    figures.lateRequests++;
    return DROP;
  });

  async function write(writer) {
    while (figures.outages < outages) {
      const bridge = bridges[Math.floor(random() * replicas)];
      // Half of the patches that fail are sent again with the same values.
      const v = writer.sent > (writer.applied.at(-1) ?? 0) && random() < 0.5 ? writer.sent : ++writer.sent;
      const status = await bridge.patch('/', writer.pack(v));
      assert([204, 502, 503, 504].includes(status), `a patch got ${status}: ${bridge.faults()}`);
      figures[{ 204: 'acknowledged', 503: 'failedForStore' }[status] ?? 'failedForCse']++;
      if (status === 204) writer.applied.push(v);
      if (status === 503 && writer.late.length === 0) await writer.checkRead(bridge);
      // Later patches would cover a fault up, so there is an audit whenever late requests arrive.
      if (status === 503 || (writer.late.length > 0 && random() < 0.5))
        await audit(writer, status === 503 ? v : undefined);
    }
    await audit(writer);
  }

  async function audit(writer, unconfirmed) {
    writer.isSettling = true;
    await writer.settle(bridges[0], unconfirmed);
    writer.isSettling = false;
  }

  async function disturb() {
    for (; figures.outages < outages; figures.outages++) {
      const due = figures.acknowledged + PATCHES_BETWEEN_OUTAGES;
      while (figures.acknowledged < due) await sleep(POLL_MS);
      await outage(bridges, () => sleep(random() * LONGEST_OUTAGE_MS));
    }
  }

  await Promise.all([disturb(), ...writers.map(write)]);
  assert(figures.failedForStore > 0, 'no patch met an outage');
  return figures;
}

module.exports = { runWithFaults, settings };
