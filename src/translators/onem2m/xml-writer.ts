import { BridgeError } from '../../base/error.js';
import { asBuffer, entriesOf, isBytes, isMap, type Value, type ValueMap } from '../../base/value.js';
import { stringifyJson } from '../../formats/json.js';
import { localName, prefixOf, xmlElement, type XmlElement } from '../../formats/xml.js';
import { memberType, type AttributeType } from './attribute-table.js';
import { attributeType, CHILD_REFERENCES, isResourceRoot, namespaceOf } from './xml-names.js';

/** oneM2M content as an XML document (TS-0004, clause 8.3). */
export function toXml(content: ValueMap): XmlElement {
  const [root, ...others] = entriesOf(content).flatMap(([name, value]) =>
    elementsOf(name, value, memberType(localName(name), '')),
  );
  if (!root || others.length > 0)
    throw new BridgeError('not-acceptable', 'XML needs one root element: ask for JSON or CBOR');
  const declarations = [...new Set(prefixesIn(root))].map(
    (prefix) => [`xmlns:${prefix}`, namespaceOf(prefix)] as const,
  );
  return { ...root, attributes: new Map([...declarations, ...root.attributes]) };
}

function elementsOf(name: string, value: Value, type: AttributeType | undefined): XmlElement[] {
  if (value === null) return [xmlElement(name)];
  // The keys of an application's own content need not be XML names, so it goes as the JSON text that it is.
  if (type?.type === 'jsonLike') return [xmlElement(name, { text: textOf(value) })];
  if (isMap(value)) return [complexElement(name, value)];
  if (!Array.isArray(value)) return [xmlElement(name, { text: textOf(value) })];

  const isWord = (item: Value): boolean => typeof item !== 'object' && /^\S+$/.test(String(item));
  const isRepeated = type?.repeated === true || isResourceRoot(name) || !value.every(isWord);
  if (!isRepeated) return [xmlElement(name, { text: value.map(textOf).join(' ') })];
  return value.flatMap((item) => elementsOf(name, Array.isArray(item) ? textOf(item) : item, type));
}

function complexElement(name: string, members: ValueMap): XmlElement {
  const textAttributes = (map: ValueMap): Map<string, string> =>
    new Map(entriesOf(map).map(([key, value]) => [key, textOf(value)]));
  if (CHILD_REFERENCES.has(name)) {
    const { val = '', ...rest } = members;
    return xmlElement(name, { attributes: textAttributes(rest), text: textOf(val) });
  }
  if (!isResourceRoot(name)) {
    return xmlElement(name, {
      children: entriesOf(members).flatMap(([key, value]) => elementsOf(key, value, memberType(key, name))),
    });
  }
  const { rn, ...rest } = members;
  const children = entriesOf(rest).flatMap(([key, value]) => elementsOf(key, value, attributeType(key, name)));
  return xmlElement(name, { attributes: textAttributes({ rn }), children });
}

function textOf(value: Value): string {
  if (typeof value === 'string') return value;
  return isBytes(value) ? asBuffer(value).toString('base64') : stringifyJson(value);
}

function prefixesIn({ name, attributes, children }: XmlElement): string[] {
  const own = [name, ...attributes.keys()].map(prefixOf).filter((prefix) => prefix !== '');
  return [...own, ...children.flatMap(prefixesIn)];
}
