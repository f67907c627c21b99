import { MemoryTree } from '../../src/engine/index.js';
import { resourcesOf } from '../../src/engine/tree.js';
import { PHASE } from '../../src/transactions/remote-tree.js';

/** The least that a remote tree can be: one step for each Record. `hooks.apply` and `hooks.undo` wrap its requests. */
export class Peer extends MemoryTree {
  hooks = {};
  overwrites = {
    of: ({ names, from, to }) => ({ identities: names, before: { v: from }, after: { v: to } }),
    with: (step, { before, after }) => ({ ...step, from: before.v, to: after.v }),
    agree: (shown, wanted) => shown.v === wanted.v,
    read: async ({ names }) => ({ v: await this.get(names[0]) }),
  };

  extentOf(queries) {
    return resourcesOf(queries);
  }

  async draft(queries) {
    const current = await this.select(queries, {});
    const shown = ({ names }) => current.filter(({ n }) => n === names[0]).map(({ v }) => ({ v }))[0] ?? {};
    return { current, shown, plan: (changes) => this.prepare(changes) };
  }

  async prepare(changes) {
    const phaseOf = ({ before, after }) => (after ? (before ? PHASE.update : PHASE.create) : PHASE.delete);
    return changes.map((change) => ({
      phase: phaseOf(change),
      names: [(change.before ?? change.after).n],
      from: change.before?.v ?? null,
      to: change.after?.v ?? null,
    }));
  }

  apply(step, context) {
    return this.hooked('apply', step, context, () => this.set(step.names[0], step.to));
  }

  undo(step, context) {
    return this.hooked('undo', step, context, async () => {
      const isShown = step.to !== step.from && (await this.get(step.names[0])) === step.to;
      if (isShown) await this.set(step.names[0], step.from);
      return isShown;
    });
  }

  async hooked(request, step, context, proceed) {
    return this.hooks[request] ? this.hooks[request](step.names[0], proceed, context) : proceed();
  }

  async get(n) {
    return (await this.select([{ n }], {}))[0]?.v ?? null;
  }

  set(n, v) {
    return this.update([{ n }], ([before]) => [{ before, after: v === null ? undefined : { n, v } }]);
  }
}
