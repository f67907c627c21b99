import { BridgeError } from '../../base/error.js';
import { attributeOf, unescapeSegment } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { recordToValue, valueToRecord } from '../../senml/value.js';
import { anyAttributeUse, attributeUse, isShortName, shortNameHint, type AttributeUse } from './attribute-table.js';
import { parseTyped, typeFault } from './attribute-value.js';
import { isInstance, isSpecialized, typeByRoot, typeByTy } from './resource-type.js';

/** What the attribute table allows on one resource. Each refusal names the Record. */
export class AttributeRules {
  private readonly key: string | undefined;

  constructor(
    private readonly ty: number,
    private readonly root: string,
  ) {
    this.key = (typeByRoot(root) ?? typeByTy(ty))?.key;
  }

  /** Whether the resource's type has an attribute. */
  defines(attribute: string): boolean {
    return attributeUse(attribute, this.key) !== undefined;
  }

  /** Refuses a change to an attribute that only the CSE sets, or that is set once. */
  checkUpdate(name: string): void {
    if (isInstance(this.ty)) throw new BridgeError('not-allowed', `a ${this.root} cannot be updated`, { name });
    const { access = 'read-write' } = this.useOf(name) ?? {};
    if (access !== 'read-write') throw new BridgeError('invalid', `the attribute is ${access}`, { name });
  }

  /** Refuses an attribute that the resource lacks and that its type does not have. */
  checkAddition(name: string): void {
    const attribute = unescapeSegment(attributeOf(name));
    const isUncharted = isShortName(attribute) && (this.key === undefined || anyAttributeUse(attribute) === undefined);
    if (this.defines(attribute) || isSpecialized(this.ty) || isUncharted) return;
    throw new BridgeError('invalid', `a ${this.root} has no such attribute${shortNameHint(attribute)}`, { name });
  }

  /** Checks a Record's value. Returns it with a list in its one normal form, also if it came as a spaced string. */
  checkValue(record: ResolvedRecord): ResolvedRecord {
    const { n: name, vs, vd, ct, ...rest } = record;
    if (record.t !== undefined)
      throw new BridgeError('invalid', 'a oneM2M attribute has no time', { name, field: 't' });
    const use = this.useOf(name);
    if (!use) return record;
    const value = use.list && vs !== undefined ? parseTyped(vs, use) : recordToValue(record);
    const fault = typeFault(value, use);
    if (fault) throw new BridgeError('invalid', fault, { name });
    return use.list ? { ...valueToRecord(name, value), ...rest } : record;
  }

  private useOf(name: string): AttributeUse | undefined {
    const attribute = attributeOf(name);
    return attributeUse(attribute, this.key) ?? (isSpecialized(this.ty) ? undefined : anyAttributeUse(attribute));
  }
}
