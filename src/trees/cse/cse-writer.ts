import { LRUCache } from 'lru-cache';
import { BridgeError, isKind, quote } from '../../base/error.js';
import type { LimitOptions } from '../../base/limits.js';
import { Unanswered } from '../../base/upstream.js';
import { entriesOf, sameValue, type Value, type ValueMap } from '../../base/value.js';
import type { Context } from '../../engine/tree.js';
import { stringifyJson } from '../../formats/json.js';
import { attributeOf, unescapeSegment } from '../../senml/name.js';
import { LATEST } from '../../translators/onem2m/address.js';
import { OP, type RequestPrimitive, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { parseResource } from '../../translators/onem2m/resource.js';
import { errorOfResponse, isSuccess, RSC } from '../../translators/onem2m/status.js';
import { FAILURE } from '../../base/status.js';
import { pathOfTo } from './cse-address.js';
import { CseReader } from './cse-reader.js';
import type { Cse } from './cse.js';
import { addressBelow } from './descendants.js';
import { agree, isNoList, valueIn } from './shown-value.js';
import type { Creation, CseStep, Removal, Update } from './steps.js';

const MOST_OUTCOMES = 1000;

/** Takes steps and reverses them. A CSE's success can be false, so each value must show. */
export class CseWriter {
  /** What the CSE showed after each of the latest steps, which need not be what was sent. */
  private readonly outcomes = new LRUCache<string, ValueMap>({ max: MOST_OUTCOMES });

  constructor(
    private readonly cse: Cse,
    private readonly options: LimitOptions,
  ) {}

  async apply(step: CseStep, context: Context): Promise<void> {
    if (step.kind === 'update') await this.update(step, context);
    else if (step.kind === 'create') await this.create(step, context);
    else await this.remove(step, context);
  }

  async undo(step: CseStep, context: Context): Promise<boolean> {
    // A removal is its patch's only change, so that is whole or absent either way.
    if (step.kind === 'remove') return false;
    const wasShown = await (step.kind === 'update' ? this.restore(step, context) : this.remove(step, context));
    this.outcomes.delete(step.id);
    return wasShown;
  }

  private async update(step: Update, context: Context): Promise<void> {
    const shown = await this.put(step, step.after, context);
    this.outcomes.set(step.id, pick(shown, Object.keys(step.after)));
    mustShow(shown, step.after, step);
  }

  private async restore(step: Update, context: Context): Promise<boolean> {
    const { before, after } = step;
    const now = await this.read(step.to, context);
    // A resource that has taken its place is someone else's.
    if (now?.ri !== step.ri) return false;
    const outcome = this.outcomes.get(step.id);
    const isOurs = (attribute: string): boolean => {
      // Mobius 2 may go on serving the old value after it has shown the new one.
      if (agree(now, before, attribute)) return outcome !== undefined && !agree(outcome, before, attribute);
      return agree(now, after, attribute) || (outcome !== undefined && agree(now, outcome, attribute));
    };
    const taken = Object.keys(before).filter(isOurs);
    if (taken.length === 0) return false;
    const values = pick(before, taken);
    mustShow(await this.put(step, values, context), values, step);
    return true;
  }

  /** Sends an UPDATE, and resolves to the attributes that the resource then has. */
  private async put({ to, root }: Update, values: ValueMap, context: Context): Promise<ValueMap> {
    const attempt = (spelling: ValueMap): Promise<ResponsePrimitive> =>
      this.send({ op: OP.update, to, pc: { [root]: spelling } }, context);
    const [usual, other] = [withNoListAs(null, values), withNoListAs([], values)];
    let response = await attempt(usual);
    if (response.rsc === FAILURE.invalid.rsc && !sameValue(usual, other)) response = await attempt(other);
    if (!isSuccess(response.rsc)) throw refusalIn(response, to);
    return wholeResourceIn(response) ?? (await this.read(to, context)) ?? {};
  }

  private async create(step: Creation, context: Context): Promise<void> {
    const { to, root, ty, id, attributes } = step;
    const response = await this.send({ op: OP.create, to, ty, pc: { [root]: { rn: id, ...attributes } } }, context);
    if (!isSuccess(response.rsc)) {
      const refusal = refusalIn(response, to);
      if (attributes.dgt === undefined || !isKind(refusal, 'invalid')) throw refusal;
      throw new BridgeError('invalid', `the CSE does not take this instance with its time ("dgt"): ${refusal.reason}`);
    }
    const shown = wholeResourceIn(response) ?? (await this.findInstance(step, context))?.attributes;
    if (!shown) throw new BridgeError('upstream', 'the CSE reported success, but has no such instance');
    this.outcomes.set(id, pick(shown, ['rn']));
    if (attributes.dgt !== undefined && !agree(shown, attributes, 'dgt'))
      throw new BridgeError('invalid', 'the CSE does not keep the time ("dgt") of an instance');
    mustShow(shown, pick(attributes, ['con']), step);
  }

  private async remove(step: Creation | Removal, context: Context): Promise<boolean> {
    const instance = await this.findInstance(step, context);
    if (instance) {
      await this.delete(instance.to, context);
      if (await this.findInstance(step, context))
        throw new BridgeError('upstream', `the CSE reported success, but still has ${quote(instance.to)}`);
    }
    // tinyIoT goes on serving a deleted instance as the latest, until it is deleted under that name too.
    const latest = `${step.to}/${LATEST}`;
    const isStillLatest = (await this.read(latest, context))?.rn === this.nameOf(step);
    if (isStillLatest && !instance && (await this.findInstance(step, context))) return this.remove(step, context);
    if (isStillLatest) await this.delete(latest, context);
    return instance !== undefined || isStillLatest;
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

  /** A CSE is free to give an instance another name than the one that was asked for. */
  private nameOf({ id }: Creation | Removal): string {
    const given = this.outcomes.get(id)?.rn;
    return typeof given === 'string' ? given : id;
  }

  private async delete(to: string, context: Context): Promise<void> {
    const response = await this.send({ op: OP.delete, to }, context);
    if (!isSuccess(response.rsc) && response.rsc !== RSC.notFound) throw refusalIn(response, to);
  }

  private async read(to: string, context: Context): Promise<ValueMap | undefined> {
    return (await this.readerFor(context).read(pathOfTo(to, this.cse)))?.attributes;
  }

  private readerFor(context: Context): CseReader {
    return CseReader.fresh(this.cse, context, this.options);
  }

  private send(request: RequestPrimitive, context: Context): Promise<ResponsePrimitive> {
    return this.cse.forward(this.cse.from(context, request));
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

function mustShow(shown: ValueMap, wanted: ValueMap, { names }: CseStep): void {
  const missed = Object.keys(wanted).find((attribute) => !agree(shown, wanted, attribute));
  if (missed === undefined) return;
  const value = valueIn(shown, missed);
  const state = value === null ? 'no value' : typeof value === 'string' ? quote(value) : abridged(value);
  const name = names.find((each) => unescapeSegment(attributeOf(each)) === missed);
  throw new BridgeError('upstream', `the CSE reported success, but shows ${state}`, { name });
}

function abridged(value: Value): string {
  const text = stringifyJson(value);
  return text.length > 80 ? 'another value' : text;
}

function withNoListAs(spelling: Value, values: ValueMap): ValueMap {
  return Object.fromEntries(entriesOf(values).map(([name, value]) => [name, isNoList(name, value) ? spelling : value]));
}

function pick(attributes: ValueMap, names: readonly string[]): ValueMap {
  return Object.fromEntries(names.map((name) => [name, valueIn(attributes, name)]));
}
