import { groupBy } from '../../base/collections.js';
import { TaskGroup } from '../../base/concurrency.js';
import { BridgeError, isKind, quote } from '../../base/error.js';
import { limitOf } from '../../base/limits.js';
import { describeType, isMap, type Value } from '../../base/value.js';
import type { Context } from '../../engine/tree.js';
import type { TypedMap, TypedValue } from '../../formats/cbor-double.js';
import { checkRecordCount } from '../../senml/fields.js';
import type { SenmlRecord } from '../../senml/record.js';
import { checkBatch, type BatchItem } from '../../translators/ocf/batch.js';
import { allowsUpdate, IF, STRUCTURE } from '../../translators/ocf/interfaces.js';
import { isMemberLink } from '../../translators/ocf/links.js';
import type { Selectors } from '../../translators/ocf/query.js';
import { hrefOfPath, nameOfProperty, pathOfHref } from '../../translators/ocf/representation.js';
import { isRemote } from '../../trees/mount.js';
import type { Resources } from '../resources.js';
import type { LinkTarget } from './link-targets.js';
import { NO_SELECTORS, pathsOf, type Parts, type Retrieval } from './retrieval.js';
import type { View } from './view.js';
import { viewIn, type Readings } from './views.js';

/** What an UPDATE did to a Resource: nothing more to say for Properties, and for a batch the fate of each item. */
type Outcome = Step[] | undefined;

interface Step {
  readonly item: BatchItem;
  readonly target: Pick<LinkTarget, 'href' | 'path'>;
  outcome?: Outcome;
  failure?: BridgeError;
}

/** One UPDATE request. It is applied first and described afterwards, so its response shows the final state. */
export class Update {
  private readonly changed = new Set<string>();
  private readonly upstream: TaskGroup;

  constructor(
    private readonly parts: Parts,
    private readonly resources: Resources,
    private readonly retrieval: Retrieval,
    private readonly context: Context,
  ) {
    this.upstream = new TaskGroup(limitOf(parts.options, 'upstreamConcurrency'));
  }

  async run(view: View, name: string, payload: Value, selectors: Selectors): Promise<TypedValue> {
    const outcome = await this.apply(view, name, payload, selectors, []);
    const after = await this.parts.views.each(this.changed, this.context);
    return outcome ? this.describeBatch(outcome, after, [view.path]) : this.describe(view.path, after, [], name);
  }

  private async apply(
    view: View,
    name: string,
    payload: Value,
    selectors: Selectors,
    ancestors: readonly string[],
  ): Promise<Outcome> {
    // Through a `self` Link, a Collection is its own Properties.
    const isCollection = view.shape.links !== undefined && !ancestors.includes(view.path);
    if (isCollection && name === IF.batch) return this.applyBatch(view, checkBatch(payload), selectors, ancestors);

    const names = ['if', ...(isMap(payload) ? Object.keys(payload) : [])].map((each) =>
      nameOfProperty(view.path, each),
    );
    const pack = await this.resources.discreetly(names, this.context, () => packFor(view, name, payload, isCollection));
    if (pack.length > 0) await this.patch(view.path, pack);
    this.changed.add(view.path);
    return undefined;
  }

  private async patch(path: string, pack: readonly SenmlRecord[]): Promise<void> {
    const patch = (): Promise<void> => this.resources.engine.patch(path, pack, this.context);
    if (!isRemote(this.resources.mounts.mountOf(path))) return patch();
    // A failure inside the group would fail the items that wait for their turn.
    const [result] = await this.upstream.run(() => Promise.allSettled([patch()]));
    if (result.status === 'rejected') throw result.reason;
  }

  /** 7.6.3.4.4: a separate UPDATE for each item, which applies or fails alone. */
  private async applyBatch(
    view: View,
    items: BatchItem[],
    selectors: Selectors,
    ancestors: readonly string[],
  ): Promise<Step[]> {
    checkRecordCount(items.length, 'the batch', this.parts.options);
    const steps = await this.stepsFor(view, items, selectors);
    const readings = await this.parts.views.each(pathsOf(steps.map(({ target }) => target)), this.context);
    const within = [...ancestors, view.path];

    const take = async (step: Step): Promise<void> => {
      try {
        const member = viewIn(readings, step.target.path);
        step.outcome = await this.apply(member, member.shape.interfaces[0], step.item.rep, NO_SELECTORS, within);
      } catch (error) {
        step.failure = this.parts.views.failure(error);
      }
    };
    // Resources are updated at the same time, so that local ones share a commit, and each takes its items in order.
    await Promise.all(
      [...groupBy(steps, ({ target }) => target.path).values()].map(async (inOrder) => {
        for (const step of inOrder) await take(step);
      }),
    );
    return steps;
  }

  /** Each item with its Link. Items for Links that the selectors leave out are not forwarded. */
  private async stepsFor(view: View, items: readonly BatchItem[], selectors: Selectors): Promise<Step[]> {
    const targets = await this.retrieval.targetsOf(view, this.context);
    const remote = targets.find(({ isRemote }) => isRemote);
    if (remote) {
      const reason = `links the remote ${quote(remote.href)}, and so takes no batch UPDATE`;
      throw new BridgeError('not-allowed', `${quote(hrefOfPath(view.path))} ${reason}`);
    }
    const linked = targets.filter(({ link }) => isMemberLink(link));
    const members = new Map(linked.map((target) => [target.href, target]));
    const selected = new Set((await this.retrieval.select(linked, selectors, this.context)).map(({ href }) => href));

    return items.flatMap((item): Step | [] => {
      const { href } = item;
      const target = members.get(href) ?? members.get(canonical(href));
      if (target) return selected.has(target.href) ? { item, target } : [];
      const path = new BridgeError('not-found', `the collection has no item ${quote(href)}`);
      return { item, target: { href, path } };
    });
  }

  private async describeBatch(
    steps: readonly Step[],
    after: Readings,
    ancestors: readonly string[],
  ): Promise<TypedMap[]> {
    const items = [];
    for (const { target, outcome, failure } of steps) {
      const { href, path } = target;
      if (typeof path !== 'string') items.push(this.retrieval.failed(href, path));
      else if (failure) items.push(this.retrieval.failed(href, failure));
      else if (outcome) items.push({ href, rep: await this.describeBatch(outcome, after, [...ancestors, path]) });
      else items.push({ href, rep: await this.describe(path, after, ancestors) });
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

/** The Patch Pack for an UPDATE of a Resource's own Properties through an interface. */
function packFor(view: View, name: string, payload: Value, isCollection: boolean): SenmlRecord[] {
  const href = quote(hrefOfPath(view.path));
  if ((isCollection && name === IF.linksList) || !allowsUpdate(view.shape, name))
    throw new BridgeError('not-allowed', `${href} is read-only through ${name}`);
  if (!isMap(payload))
    throw new BridgeError('malformed', `an UPDATE of ${href} must be an object, not ${describeType(payload)}`);

  // One that is sent back as it is stored is no Patch Record, so its success would confirm a guess.
  const guess = STRUCTURE.find((each) => Object.hasOwn(payload, each) && view.properties?.[each] === undefined);
  if (guess) throw new BridgeError('not-allowed', 'is read-only', { name: nameOfProperty(view.path, guess) });
  return view.patchFor(payload);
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
