import { groupBy } from '../../base/collections.js';
import { BridgeError } from '../../base/error.js';
import type { Value, ValueMap } from '../../base/value.js';
import { localName, prefixOf, type XmlElement } from '../../formats/xml.js';
import { memberType, type AttributeType } from './attribute-table.js';
import { isComplex, parseTyped } from './attribute-value.js';
import { CONTENT } from './history.js';
import { typeByRoot } from './resource-type.js';
import { attributeType, canonicalPrefix, CHILD_REFERENCES, CONTENT_HOLDERS, isResourceRoot } from './xml-names.js';

/** The namespace that a prefix is bound to. */
type Scope = (prefix: string) => string | undefined;

const COMPLEX: AttributeType = { type: 'm2m:complex' };
/** What `xsi:type` can say of an element that the table does not type. */
const SCHEMA_TYPES = [
  [/^boolean$/, 'boolean'],
  [/^(float|double|decimal|\w*[iI]nt(eger)?|\w*[lL]ong|\w*[sS]hort)$/, 'float'],
] as const;

/** An XML document as JSON would have it. XML has only text, so types and lists come from the attribute table. */
export function fromXml(root: XmlElement): ValueMap {
  return readRoot(root, () => undefined);
}

function readRoot(element: XmlElement, outer: Scope): ValueMap {
  const name = qualifiedName(element, outer);
  const isSimple = ['m2m:atrl', 'm2m:uril', 'm2m:uri', 'm2m:dbg'].includes(name);
  return { [name]: readValue(element, name, isSimple ? memberType(localName(name), '') : COMPLEX, outer) };
}

function readValue(element: XmlElement, name: string, type: AttributeType | undefined, outer: Scope): Value {
  const { children, text } = element;
  const scope = scopeOf(element, outer);
  if (['true', '1'].includes(xmlAttribute(element, 'nil') ?? '')) return null;
  if (CONTENT_HOLDERS.has(name))
    return Object.fromEntries(children.flatMap((child) => Object.entries(readRoot(child, scope))));
  if (CHILD_REFERENCES.has(name) && children.length === 0)
    return { ...readXmlAttributes(element, name), val: text.trim() };
  if (children.length > 0 || (type && isComplex(type) && text.trim() === '')) return readMembers(element, name, scope);

  const known = schemaType(element) ?? type;
  if (!known || (['string', 'jsonLike', 'any'].includes(known.type) && !known.list)) return text;
  // An empty element removes an attribute whose type has no empty value.
  return text.trim() === '' && !known.list ? null : parseTyped(text.trim(), known);
}

function readMembers(element: XmlElement, parent: string, scope: Scope): ValueMap {
  if (element.text.trim() !== '') throw new BridgeError('malformed', 'holds both text and elements', { field: parent });
  // TS-0004, clause 8.3.1: null is an empty element, whatever the type. Only an UPDATE removes attributes, and it never
  // names its resource, so in a resource with a name an empty list, string or object stays what it is.
  const mayRemove = isResourceRoot(parent) && !element.attributes.has('rn');
  const members = [...groupBy(element.children, (child) => memberName(child, parent, scope))].map(
    ([name, elements]) => {
      const isRoot = name.includes(':');
      const type = isRoot ? COMPLEX : isResourceRoot(parent) ? attributeType(name, parent) : memberType(name, parent);
      if (mayRemove && !isRoot && name !== CONTENT && elements.every(isEmpty)) return [name, null] as const;
      const values = elements.map((child) => readValue(child, name, type, scope));
      const [first = null] = values;
      const isMany = isRoot || type?.repeated === true || values.length > 1 || (type?.list === true && first !== null);
      return [name, isMany ? values.flat() : first] as const;
    },
  );
  return { ...readXmlAttributes(element, parent), ...Object.fromEntries(members) };
}

function isEmpty({ attributes, children, text }: XmlElement): boolean {
  return text === '' && children.length === 0 && [...attributes.keys()].every((name) => name.startsWith('xmlns'));
}

/** Attributes and members go by their local names, however a writer qualified them. Child resources keep a prefix. */
function memberName(child: XmlElement, parent: string, scope: Scope): string {
  const qualified = qualifiedName(child, scope);
  const isKnownChild = isResourceRoot(parent) && child.children.length > 0 && typeByRoot(qualified) !== undefined;
  const isAggregated =
    (parent === 'm2m:agr' && qualified === 'm2m:rsp') || (parent === 'm2m:agn' && qualified === 'm2m:sgn');
  return isAggregated || isKnownChild || child.attributes.has('rn') ? qualified : localName(child.name);
}

function readXmlAttributes({ attributes }: XmlElement, parent: string): ValueMap {
  const own = [...attributes].filter(([name]) => name !== 'xmlns' && !name.includes(':'));
  return Object.fromEntries(
    own.map(([name, text]) => [name, parseTyped(text, memberType(name, parent) ?? { type: 'string' })]),
  );
}

function schemaType(element: XmlElement): AttributeType | undefined {
  const declared = localName(xmlAttribute(element, 'type') ?? '');
  const type = SCHEMA_TYPES.find(([pattern]) => pattern.test(declared))?.[1];
  return type && { type };
}

/** The value of `xsi:nil` or `xsi:type`, under any prefix. */
function xmlAttribute({ attributes }: XmlElement, local: string): string | undefined {
  return [...attributes].find(([name]) => name.endsWith(`:${local}`) && !name.startsWith('xmlns:'))?.[1];
}

function qualifiedName(element: XmlElement, outer: Scope): string {
  const prefix = prefixOf(element.name);
  return `${canonicalPrefix(prefix, scopeOf(element, outer)(prefix))}:${localName(element.name)}`;
}

function scopeOf({ attributes }: XmlElement, outer: Scope): Scope {
  return (prefix) => attributes.get(prefix === '' ? 'xmlns' : `xmlns:${prefix}`) ?? outer(prefix);
}
