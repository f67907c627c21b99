import { LRUCache } from 'lru-cache';
import { listOf } from '../../base/collections.js';
import { BridgeError, quote } from '../../base/error.js';
import type { LimitOptions } from '../../base/limits.js';
import { Unanswered } from '../../base/upstream.js';
import { sameValue, type Value, type ValueMap } from '../../base/value.js';
import type { Context } from '../../engine/tree.js';
import { stringifyJson } from '../../formats/json.js';
import { attributeOf, unescapeSegment } from '../../senml/name.js';
import { OP, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { readingIn } from '../../translators/onem2m/reading.js';
import { TY } from '../../translators/onem2m/resource-type.js';
import { parseResource } from '../../translators/onem2m/resource.js';
import { errorOfResponse, isSuccess, RSC } from '../../translators/onem2m/status.js';
import { FAILURE } from '../../base/status.js';
import type { MountContext } from '../mount.js';
import { checkRoom, isMadeBy, markOf } from './containers.js';
import { pathOfTo } from './cse-address.js';
import { CseReader } from './cse-reader.js';
import type { Cse } from './cse.js';
import { addressBelow } from './descendants.js';
import { Equivalence } from './equivalence.js';
import type { KnownHistories } from './history/histories.js';
import { isEmpty } from './repairs/deleted-children.js';
import { removeEvenAsLatest } from './repairs/stale-latest.js';
import { agree, valueIn } from './shown-value.js';
import type { Creation, CseStep, NewContainer, Removal, Update } from './step.js';

const MOST_OUTCOMES = 1000;

/** Takes steps and reverses them. A CSE's success can be false, so each value must show, or one that is equivalent. */
export class CseWriter {
  /** What the CSE showed after each of the latest steps, which need not be what was sent. */
  private readonly outcomes = new LRUCache<string, ValueMap>({ max: MOST_OUTCOMES });

  constructor(
    private readonly cse: Cse,
    private readonly options: LimitOptions,
    private readonly histories: KnownHistories,
  ) {}

  async apply(step: CseStep, context: Context): Promise<void> {
    if (step.kind === 'update') await this.update(step, context);
    else if (step.kind === 'create') await this.create(step, context);
    else if (step.kind === 'container') await this.createContainer(step, context);
    else await this.remove(step, context);
  }

  async undo(step: CseStep, caller: MountContext): Promise<boolean> {
    // The request may have expired, and then its undo is needed all the more.
    const context: MountContext = { ...caller, envelope: caller.envelope?.lasting() };
    // A removal is its patch's only change, so that is whole or absent either way.
    if (step.kind === 'remove') return false;
    if (step.kind === 'container') return this.removeContainer(step, context);
    const wasShown = await (step.kind === 'update' ? this.restore(step, context) : this.remove(step, context));
    this.outcomes.delete(step.id);
    return wasShown;
  }

  private async update(step: Update, context: Context): Promise<void> {
    const shown = await this.put(step, step.after, context);
    this.outcomes.set(step.id, pick(shown, Object.keys(step.after)));
    await this.mustShow(shown, step.after, step, context, step.before);
  }

  private async restore(step: Update, context: Context): Promise<boolean> {
    const { before, after } = step;
    const now = await this.read(step.to, context, Object.keys(before));
    // A resource that has taken its place is someone else's.
    if (!now || (now.ri ?? step.ri) !== (step.ri ?? now.ri)) return false;
    const outcome = this.outcomes.get(step.id);
    const equivalence = this.equivalenceAt(step.to, context);
    const isOurs = async (attribute: string): Promise<boolean> => {
      // A read may still give the old value after the response to the UPDATE has shown the new one.
      if (agree(now, before, attribute)) return outcome !== undefined && !agree(outcome, before, attribute);
      return (
        (outcome !== undefined && agree(now, outcome, attribute)) || equivalence.holds(now, after, attribute, before)
      );
    };
    const taken = [];
    for (const attribute of Object.keys(before)) if (await isOurs(attribute)) taken.push(attribute);
    if (taken.length === 0) return false;
    const values = pick(before, taken);
    await this.mustShow(await this.put(step, values, context), values, step, context, now);
    return true;
  }

  /** Sends an UPDATE, and resolves to the attributes that the resource then has. */
  private async put({ to, root }: Update, values: ValueMap, context: Context): Promise<ValueMap> {
    const response = await this.cse.change({ op: OP.update, to, pc: { [root]: values } }, context);
    if (!isSuccess(response.rsc)) throw refusalIn(response, to);
    return wholeResourceIn(response) ?? (await this.read(to, context, Object.keys(values))) ?? {};
  }

  private async create(step: Creation, context: Context): Promise<void> {
    const { to, root, ty, id, attributes } = step;
    const response = await this.cse.change(
      { op: OP.create, to, ty, pc: { [root]: { rn: id, ...attributes } } },
      context,
    );
    if (!isSuccess(response.rsc)) throw refusalIn(response, to);
    const shown = wholeResourceIn(response) ?? (await this.findInstance(step, context))?.attributes;
    if (!shown) throw new BridgeError('upstream', 'the CSE reported success, but has no such instance');
    this.outcomes.set(id, pick(shown, ['rn']));
    const reading = readingIn('', attributes);
    if (!reading) await this.mustShow(shown, pick(attributes, ['con']), step, context);
    else if (!sameValue(readingIn('', shown), reading)) {
      const fault = agree(shown, attributes, 'lbl')
        ? `shows ${describe(valueIn(shown, 'con'))}`
        : 'does not keep the time and type in its labels';
      throw new BridgeError('upstream', `the CSE reported success, but ${fault}`);
    }
    this.histories.created(this.cse.originatorOf(context), shown);
  }

  private async createContainer(step: NewContainer, context: Context): Promise<void> {
    const { to, path, attributes, label, needs } = step;
    const pc = { 'm2m:cnt': { ...attributes, lbl: [markOf(step), ...(label ? [label] : [])] } };
    const response = await this.cse.change({ op: OP.create, to, ty: TY.container, pc }, context);
    if (!isSuccess(response.rsc)) {
      const refusal = refusalIn(response, to);
      throw refusal.restated(`the container ${quote(`/${path}`)} cannot be created: ${refusal.reason}`);
    }
    const shown = wholeResourceIn(response) ?? (await this.read(`${to}/${attributes.rn}`, context));
    this.outcomes.set(step.id, pick(shown ?? {}, ['rn']));
    if (shown?.rn !== attributes.rn)
      throw new BridgeError('upstream', `the CSE reported success, but has no container ${quote(`/${path}`)}`);
    if (label && !listOf(shown.lbl ?? []).includes(label))
      throw new BridgeError('upstream', `the CSE reported success, but does not keep the label ${quote(label)}`);
    if (needs) checkRoom(path, shown, needs);
  }

  /** A container stays if anything is in it by now, as that is someone else's. */
  private async removeContainer(step: NewContainer, context: Context): Promise<boolean> {
    const to = `${step.to}/${this.nameOf(step, step.attributes.rn)}`;
    if (!isMadeBy(step, await this.read(to, context))) return false;
    if (!(await isEmpty(pathOfTo(to, this.cse), this.readerFor(context)))) return true;
    await this.delete(to, context);
    if (!isMadeBy(step, await this.read(to, context))) return true;
    throw new BridgeError('upstream', `the CSE reported success, but still has ${quote(to)}`);
  }

  private remove(step: Creation | Removal, context: Context): Promise<boolean> {
    return removeEvenAsLatest(step.to, this.nameOf(step), {
      read: (to) => this.read(to, context),
      delete: (to) => this.delete(to, context),
      remove: async () => {
        const instance = await this.findInstance(step, context);
        if (!instance) return false;
        await this.delete(instance.to, context);
        if (!(await this.findInstance(step, context))) return true;
        throw new BridgeError('upstream', `the CSE reported success, but still has ${quote(instance.to)}`);
      },
    });
  }

  private async mustShow(
    shown: ValueMap,
    wanted: ValueMap,
    { to, names }: CseStep,
    context: Context,
    earlier?: ValueMap,
  ): Promise<void> {
    const equivalence = this.equivalenceAt(to, context);
    for (const attribute of Object.keys(wanted)) {
      if (await equivalence.holds(shown, wanted, attribute, earlier)) continue;
      const name = names.find((each) => unescapeSegment(attributeOf(each)) === attribute);
      const reason = `the CSE reported success, but shows ${describe(valueIn(shown, attribute))}`;
      throw new BridgeError('upstream', reason, { name });
    }
  }

  private async findInstance(
    step: Creation | Removal,
    context: Context,
  ): Promise<{ to: string; attributes: ValueMap } | undefined> {
    const name = this.nameOf(step);
    if (step.isStructured) {
      const to = `${step.to}/${name}`;
      const attributes = await this.read(to, context);
      return attributes && { to, attributes };
    }
    const container = await this.readerFor(context).withInstances(pathOfTo(step.to, this.cse));
    const instance = container?.children.find(({ attributes }) => attributes.rn === name);
    return instance && { to: addressBelow(step.to, instance), attributes: instance.attributes };
  }

  /** A CSE is free to give a resource another name than the one that was asked for. */
  private nameOf({ id }: CseStep, asked = id): string {
    const given = this.outcomes.get(id)?.rn;
    return typeof given === 'string' ? given : asked;
  }

  private async delete(to: string, context: Context): Promise<void> {
    const response = await this.cse.change({ op: OP.delete, to }, context);
    if (!isSuccess(response.rsc) && response.rsc !== RSC.notFound) throw refusalIn(response, to);
  }

  private async read(to: string, context: Context, atLeast: readonly string[] = []): Promise<ValueMap | undefined> {
    return (await this.readerFor(context).readAtLeast(pathOfTo(to, this.cse), atLeast))?.attributes;
  }

  private equivalenceAt(to: string, context: Context): Equivalence {
    return new Equivalence(to, this.cse, this.readerFor(context));
  }

  private readerFor(context: Context): CseReader {
    return CseReader.fresh(this.cse, context, this.options);
  }
}

/** A response may have no content, or only the attributes that changed. */
function wholeResourceIn({ pc }: ResponsePrimitive): ValueMap | undefined {
  const attributes = parseResource(pc)?.attributes;
  return attributes?.ri === undefined ? undefined : attributes;
}

/** A gateway that lost touch with the CSE does not know what became of the request. */
function refusalIn(response: ResponsePrimitive, to: string): BridgeError {
  const error = errorOfResponse(response, quote(to));
  return response.rsc === FAILURE.upstream.rsc ? new Unanswered(error.reason) : error;
}

function describe(value: Value): string {
  if (value === null) return 'no value';
  if (typeof value === 'string') return quote(value);
  const text = stringifyJson(value);
  return text.length > 80 ? 'another value' : text;
}

function pick(attributes: ValueMap, names: readonly string[]): ValueMap {
  return Object.fromEntries(names.map((name) => [name, valueIn(attributes, name)]));
}
