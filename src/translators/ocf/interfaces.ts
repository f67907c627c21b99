import { entriesOf, type ValueMap } from '../../base/value.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import { checkLinks, wordsOf, type Link } from './links.js';

export const IF = {
  baseline: 'oic.if.baseline',
  linksList: 'oic.if.ll',
  batch: 'oic.if.b',
  readOnly: 'oic.if.r',
  readWrite: 'oic.if.rw',
  writeOnly: 'oic.if.w',
  actuator: 'oic.if.a',
  sensor: 'oic.if.s',
} as const;

/** The Properties that say what a Resource is. Only the baseline interface shows them. */
export const STRUCTURE: readonly string[] = ['rt', 'if', 'links'];

const WRITING: readonly string[] = [IF.readWrite, IF.actuator, IF.writeOnly];
const READING: readonly string[] = [IF.readOnly, IF.sensor];

/** What a Resource is, apart from its values. */
export interface Shape {
  readonly types: readonly string[];
  /** The first is the Default OCF Interface. */
  readonly interfaces: readonly [string, ...string[]];
  /** Present for a Collection. */
  readonly links?: readonly Link[];
}

/** What a Resource's Records cannot say. */
export interface Traits {
  /** An example of its number types. */
  readonly numbers?: TypedMap;
  /** Its Properties besides `rt`, `if` and `links` that only the baseline interface shows. */
  readonly baselineOnly?: readonly string[];
}

export function isInterfaceName(word: string): boolean {
  return word.startsWith('oic.if.');
}

/** Whether the bridge knows what an interface does. Only a device can serve another, such as `oic.if.startup`. */
export function isImplemented(name: string): boolean {
  return Object.values<string>(IF).includes(name);
}

/** Whether Properties are an OCF Resource's. Any other resource may happen to have an attribute called `rt`. */
export function isOcfResource({ rt, if: interfaces }: ValueMap): boolean {
  const isType = (word: string): boolean => Array.isArray(rt) || /^(oic|x)\./.test(word);
  return wordsOf(rt).some(isType) || wordsOf(interfaces).some(isInterfaceName);
}

/** A resource that lists no interface gets the usual ones, so that a Collection can link any. */
export function shapeOf(properties: ValueMap): Shape {
  const links = isOcfResource(properties) && properties.links !== undefined ? checkLinks(properties.links) : undefined;
  const [first, ...others] = wordsOf(properties.if);
  const usual: Shape['interfaces'] = links ? [IF.linksList, IF.batch, IF.baseline] : [IF.readWrite, IF.baseline];
  return { types: wordsOf(properties.rt), interfaces: first === undefined ? usual : [first, ...others], links };
}

/** What an interface other than those for Links and batches shows of a Resource's Properties. */
export function propertiesIn(name: string, properties: ValueMap, baselineOnly: readonly string[] = []): ValueMap {
  if (name === IF.baseline) return properties;
  if (name === IF.writeOnly) return {};
  const isShown = (property: string): boolean => !STRUCTURE.includes(property) && !baselineOnly.includes(property);
  return Object.fromEntries(entriesOf(properties).filter(([property]) => isShown(property)));
}

/** Whether Properties may be changed through an interface. Baseline is no way around a read-only Resource. */
export function allowsUpdate({ interfaces }: { readonly interfaces: readonly string[] }, name: string): boolean {
  if (READING.includes(name)) return false;
  return interfaces.some((each) => WRITING.includes(each)) || !interfaces.some((each) => READING.includes(each));
}
