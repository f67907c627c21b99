import { entriesOf, isMap, type Value, type ValueMap } from '../../../base/value.js';
import { memberType, type AttributeType } from '../../../translators/onem2m/attribute-table.js';
import { attributeType, isResourceRoot } from '../../../translators/onem2m/xml-names.js';
import type { Repair } from './repair.js';

/** OM2M writes a list of one item as that item, as in `"lbl": "solo"`, and a list of none as `""`. */
export const bareItems: Repair = (send) => async (request) => {
  const response = await send(request);
  const pc = response.pc && inMap(response.pc, inContent);
  return pc === response.pc ? response : { ...response, pc };
};

type Change = (name: string, value: Value) => Value;

/** Looks for resources, which may lie in the responses of a fan-out. */
const inContent: Change = (key, value) =>
  inEach(value, (map) => inMap(map, isResourceRoot(key) ? inResource(key) : inContent));

const inResource =
  (root: string): Change =>
  (name, value) =>
    isResourceRoot(name) && [value].flat().every((child) => isMap(child) && 'rn' in child)
      ? inContent(name, value)
      : asTyped(name, value, attributeType(name, root));

/** Only oneM2M's complex types have members that the table knows. An application's own value is left as it is. */
function asTyped(name: string, value: Value, type: AttributeType | undefined): Value {
  if (!type || value === null) return value;
  // A list of a complex type may be an object that holds its items.
  const isBare = !Array.isArray(value) && (type.repeated === true || (type.list === true && !isMap(value)));
  const own = isBare ? (value === '' ? [] : [value]) : value;
  if (!type.type.startsWith('m2m:')) return own;
  return inEach(own, (map) => inMap(map, (member, each) => asTyped(member, each, memberType(member, name))));
}

// Nearly every response needs no repair, so these two copy only what changes.

function inMap(map: ValueMap, change: Change): ValueMap {
  let result = map;
  for (const [name, value] of entriesOf(map)) {
    const changed = change(name, value);
    if (changed !== value) result = { ...result, [name]: changed };
  }
  return result;
}

function inEach(value: Value, change: (map: ValueMap) => ValueMap): Value {
  if (!Array.isArray(value)) return isMap(value) ? change(value) : value;
  const items = value.map((item) => inEach(item, change));
  return items.every((item, index) => item === value[index]) ? value : items;
}
