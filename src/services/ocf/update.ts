import { groupBy } from '../../base/collections.js';
import { endOfTurn, TaskGroup } from '../../base/concurrency.js';
import { BridgeError, isKind, quote } from '../../base/error.js';
import { limitOf } from '../../base/limits.js';
import { SUCCESS, type Status } from '../../base/status.js';
import { isMap } from '../../base/value.js';
import { allInSlices, STEP_ITEMS } from '../../base/work.js';
import type { Context } from '../../engine/tree.js';
import { isTypedMap, type TypedMap, type TypedValue } from '../../formats/cbor-double.js';
import { untyped } from '../../formats/cbor.js';
import { checkRecordCount } from '../../senml/fields.js';
import { checkBatch } from '../../translators/ocf/batch.js';
import { IF } from '../../translators/ocf/interfaces.js';
import { isMemberLink } from '../../translators/ocf/links.js';
import { withNumberTypes } from '../../translators/ocf/numbers.js';
import type { OcfQuery, Selectors } from '../../translators/ocf/query.js';
import { hrefOfPath, nameOfProperty, pathOfHref, recordsToRep } from '../../translators/ocf/representation.js';
import type { OcfAnswer } from '../../translators/ocf/request.js';
import { isRemote } from '../../trees/mount.js';
import type { Resources } from '../resources.js';
import { Forwarding } from './forwarding.js';
import type { LinkTarget } from './link-targets.js';
import { NO_SELECTORS, pathsOf, type Parts, type Retrieval } from './retrieval.js';
import { packFor } from './update-pack.js';
import type { View } from './view.js';
import { viewIn, type Readings } from './views.js';

/** What an UPDATE did to a Resource: for a batch the fate of each item, and for a device's Resource its answer. */
interface Outcome {
  readonly steps?: Step[];
  readonly answer?: OcfAnswer;
}

/** An UPDATE has a payload in its response, which HTTP's 204 cannot. */
const UPDATED: Status = { ...SUCCESS.changed, http: SUCCESS.content.http };
const NO_QUERY: OcfQuery = { items: [], selectors: NO_SELECTORS };
/** So many local members are patched at a time: enough to share a commit, and few enough for that to be brief. */
const LOCAL_WIDTH = 250;

/** An item of a batch, with the number types that it came with. */
interface TypedItem extends TypedMap {
  readonly href: string;
}

interface Step {
  readonly rep: TypedValue | undefined;
  readonly target: Pick<LinkTarget, 'href' | 'path'>;
  outcome?: Outcome;
  failure?: BridgeError;
}

/** One UPDATE request. It is applied first and described afterwards, so its response shows the final state. */
export class Update {
  private readonly changed = new Set<string>();
  private readonly local = new TaskGroup(LOCAL_WIDTH);
  private readonly upstream: TaskGroup;

  constructor(
    private readonly parts: Parts,
    private readonly resources: Resources,
    private readonly retrieval: Retrieval,
    private readonly context: Context,
  ) {
    this.upstream = new TaskGroup(limitOf(parts.options, 'upstreamConcurrency'));
  }

  /** `payload` is absent if the request has none. */
  async run(
    view: View,
    name: string,
    payload: TypedValue | undefined,
    query: OcfQuery,
  ): Promise<{ status: Status; payload: TypedValue }> {
    const { steps, answer } = await this.apply(view, name, payload, query, []);
    if (answer?.refusal && answer.payload === undefined) throw answer.refusal;
    const status = !answer || answer.status === SUCCESS.changed ? UPDATED : answer.status;
    const after = await this.parts.views.each(this.changed, this.context);
    if (steps) return { status, payload: await this.describeBatch(steps, after, [view.path]) };
    return { status, payload: answer?.payload ?? (await this.describe(view.path, after, [], name)) };
  }

  private async apply(
    view: View,
    name: string,
    payload: TypedValue | undefined,
    query: OcfQuery,
    ancestors: readonly string[],
  ): Promise<Outcome> {
    const { path } = view;
    const { engine, mounts } = this.resources;
    // Through a `self` Link, a Collection is its own Properties.
    const isCollection = view.shape.links !== undefined && !ancestors.includes(path);
    if (isCollection && name === IF.batch)
      return { steps: await this.applyBatch(view, payload, query.selectors, ancestors) };

    const mount = mounts.mountOf(path);
    // A device may need no more than the query.
    if (payload === undefined && mount.kind !== 'ocf') throw new BridgeError('malformed', 'the UPDATE has no payload');
    const rep = payload === undefined ? {} : untyped(payload);
    const names = ['if', ...(isMap(rep) ? Object.keys(rep) : [])].map((each) => nameOfProperty(path, each));
    const pack = await this.resources.discreetly(names, this.context, () => packFor(view, name, rep, isCollection));
    if (mount.kind !== 'ocf') {
      if (pack.length > 0) await this.inTurn(path, () => engine.patch(path, pack, this.context));
      this.changed.add(path);
      return {};
    }
    const typed = isTypedMap(payload) ? withNumberTypes(recordsToRep(path, pack), payload) : undefined;
    const request = { interface: name, query: query.items, payload: typed };
    const answer = await this.inTurn(path, () =>
      new Forwarding(this.resources, this.context).send(mount, view, request),
    );
    if (!answer.refusal && answer.payload === undefined) this.changed.add(path);
    return { answer };
  }

  private async inTurn<T>(path: string, write: () => Promise<T>): Promise<T> {
    const tasks = isRemote(this.resources.mounts.mountOf(path)) ? this.upstream : this.local;
    // A failure inside the group would fail the items that wait for their turn.
    const [result] = await tasks.run(() => Promise.allSettled([write()]));
    if (result.status === 'rejected') throw result.reason;
    return result.value;
  }

  /** 7.6.3.4.4: a separate UPDATE for each item, which applies or fails alone. */
  private async applyBatch(
    view: View,
    payload: TypedValue | undefined,
    selectors: Selectors,
    ancestors: readonly string[],
  ): Promise<Step[]> {
    checkBatch(untyped(payload ?? null));
    const items = payload as TypedItem[];
    checkRecordCount(items.length, 'the batch', this.parts.options);
    const steps = await this.stepsFor(view, items, selectors);
    const readings = await this.parts.views.each(pathsOf(steps.map(({ target }) => target)), this.context);
    const within = [...ancestors, view.path];

    const take = async (step: Step): Promise<void> => {
      try {
        const member = viewIn(readings, step.target.path);
        step.outcome = await this.apply(member, member.shape.interfaces[0], step.rep, NO_QUERY, within);
        step.failure = step.outcome.answer?.refusal;
      } catch (error) {
        step.failure = this.parts.views.failure(error);
      }
    };
    // Resources are updated at the same time, so that local ones share a commit, and each takes its items in order.
    await allInSlices([...groupBy(steps, ({ target }) => target.path).values()], async (inOrder) => {
      for (const step of inOrder) await take(step);
    });
    return steps;
  }

  /** Each item with its Link. Items for Links that the selectors leave out are not forwarded. */
  private async stepsFor(view: View, items: readonly TypedItem[], selectors: Selectors): Promise<Step[]> {
    const targets = await this.retrieval.targetsOf(view, this.context);
    const remote = targets.find(({ isRemote }) => isRemote);
    if (remote) {
      const reason = `links the remote ${quote(remote.href)}, and so takes no batch UPDATE`;
      throw new BridgeError('not-allowed', `${quote(hrefOfPath(view.path))} ${reason}`);
    }
    const linked = targets.filter(({ link }) => isMemberLink(link));
    const members = new Map(linked.map((target) => [target.href, target]));
    const selected = new Set((await this.retrieval.select(linked, selectors, this.context)).map(({ href }) => href));

    return items.flatMap(({ href, rep }): Step | [] => {
      const target = members.get(href) ?? members.get(canonical(href));
      if (target) return selected.has(target.href) ? { rep, target } : [];
      const path = new BridgeError('not-found', `the collection has no item ${quote(href)}`);
      return { rep, target: { href, path } };
    });
  }

  private async describeBatch(
    steps: readonly Step[],
    after: Readings,
    ancestors: readonly string[],
  ): Promise<TypedMap[]> {
    const items = [];
    for (const { target, outcome, failure } of steps) {
      if (items.length % STEP_ITEMS === STEP_ITEMS - 1) await endOfTurn();
      const { href, path } = target;
      if (typeof path !== 'string') items.push(this.retrieval.failed(href, path));
      else if (failure) items.push(this.retrieval.failed(href, failure));
      else if (outcome?.steps)
        items.push({ href, rep: await this.describeBatch(outcome.steps, after, [...ancestors, path]) });
      else items.push({ href, rep: outcome?.answer?.payload ?? (await this.describe(path, after, ancestors)) });
    }
    return items;
  }

  /** The update has been made, so it succeeds, with no payload, even if its result cannot be read (7.6.3.4.4). */
  private async describe(
    path: string,
    after: Readings,
    ancestors: readonly string[],
    name?: string,
  ): Promise<TypedValue> {
    try {
      const view = viewIn(after, path);
      return await this.retrieval.represent(
        view,
        name ?? view.shape.interfaces[0],
        NO_SELECTORS,
        this.context,
        ancestors,
      );
    } catch (error) {
      if (error instanceof BridgeError) return {};
      throw error;
    }
  }
}

/** An href in the spelling that the bridge writes. */
function canonical(href: string): string {
  try {
    return hrefOfPath(pathOfHref(href));
  } catch (error) {
    if (isKind(error, 'malformed')) return href;
    throw error;
  }
}
