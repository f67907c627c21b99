import { sameValue, type ValueMap } from '../../../base/value.js';
import { OP } from '../../../translators/onem2m/primitive.js';
import { isInstance } from '../../../translators/onem2m/resource-type.js';
import { parseResource, tyOf, type Resource } from '../../../translators/onem2m/resource.js';
import type { Write } from '../cache/effects.js';
import { addressOfId } from '../cse-address.js';

/** Hears of a change that has come to light, as a write that would have made it. Without one, anything may have changed. */
export type OnChange = (write?: Write) => void;

/** The write that has turned one representation into another, if that can be told. `source` is the address of both. */
export function writeBetween(
  source: string,
  earlier: ValueMap | undefined,
  shown: ValueMap | undefined,
): Write | undefined {
  const [before, after] = [earlier, shown].map(parseResource);
  if (!before || !after || ![...before.children, ...after.children].map(tyOf).every(isInstance)) return undefined;
  const ty = tyOf(after);
  const key = isInstance(ty) ? 'pi' : 'ri';
  const id = after.attributes[key];
  if (typeof id !== 'string' || id !== before.attributes[key]) return undefined;
  const to = addressOfId(id, source);
  if (isInstance(ty)) return { op: OP.create, to, ty };
  return { op: OP.update, to, pc: { [after.root]: differences(before, after) }, shown };
}

function differences({ attributes: before }: Resource, { attributes: after }: Resource): ValueMap {
  const names = Object.keys({ ...before, ...after }).filter((name) => !sameValue(before[name], after[name]));
  return Object.fromEntries(names.map((name) => [name, after[name] ?? null]));
}

/** notificationEventType: the subscribed-to resource is updated. */
const UPDATED = 1;

/** Reads the events of one subscription. An update shows all attributes, so only the one before it tells which changed. */
export class Events {
  private latest: ValueMap | undefined;

  /** `parent` is the address of the subscribed-to resource. */
  constructor(private readonly parent: string) {}

  writeOf(type: unknown, shown: ValueMap): Write | undefined {
    const resource = parseResource(shown);
    if (resource && isInstance(tyOf(resource))) return { op: OP.create, to: this.parent, ty: tyOf(resource) };
    if (Number(type) !== UPDATED) return undefined;
    const { latest } = this;
    this.latest = shown;
    return writeBetween(this.parent, latest, shown);
  }
}
