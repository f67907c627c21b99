import { BridgeError, messageOf, quote } from '../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../base/limits.js';
import { xml2js } from './on-demand.js';

export interface XmlElement {
  /** The name as written, with any prefix. */
  readonly name: string;
  readonly attributes: ReadonlyMap<string, string>;
  readonly children: readonly XmlElement[];
  readonly text: string;
}

/** The part of xml2js's tokenizer that the guards need. */
interface Tokenizer {
  onattribute: (attribute: { name: string; value: string }) => void;
  onopentag: (tag: { name: string }) => void;
  onclosetag: () => void;
  ontext: (text: string) => void;
  oncdata: (text: string) => void;
  ondoctype: () => void;
  onerror: (error: Error) => void;
  readonly line: number;
  /** The start tag that is being read. */
  readonly tag: { attributes: object };
  write(text: string): Tokenizer;
  close(): void;
}

const NO_ATTRIBUTES: ReadonlyMap<string, string> = new Map();

/**
 * Parses one XML document. The tree is built from the tokenizer that xml2js sets up, because its own builder stops
 * listening at the end of the first root and has no depth limit.
 */
export function parseXml(text: string, options: LimitOptions = {}): XmlElement {
  const nesting = limitOf(options, 'nesting');
  const { Parser } = xml2js();
  const tokenizer = (new Parser() as unknown as { saxParser: Tokenizer }).saxParser;
  const fault = (reason: string): BridgeError =>
    new BridgeError('malformed', `not valid XML: ${reason} at line ${tokenizer.line + 1}`);
  const roots: XmlElement[] = [];
  const open: { children: XmlElement[]; text: string }[] = [];
  let attributes: Map<string, string> | undefined;

  tokenizer.onattribute = ({ name, value }) => {
    attributes ??= new Map();
    if (attributes.has(name)) throw fault(`the attribute ${quote(name)} occurs twice`);
    attributes.set(name, value);
    // The tokenizer silently drops an attribute that it remembers.
    tokenizer.tag.attributes = {};
  };
  tokenizer.onopentag = ({ name }) => {
    if (open.length >= nesting) throw overLimit('the XML', 'nesting', nesting);
    const element = { name, attributes: attributes ?? NO_ATTRIBUTES, children: [], text: '' };
    attributes = undefined;
    (open.at(-1)?.children ?? roots).push(element);
    if (roots.length > 1) throw fault(`a second root element, ${quote(name)},`);
    open.push(element);
  };
  tokenizer.onclosetag = () => open.pop();
  tokenizer.ontext = tokenizer.oncdata = (content) => {
    const parent = open.at(-1);
    if (parent) parent.text += content;
  };
  tokenizer.ondoctype = () => {
    throw fault('a DOCTYPE, which is not allowed,');
  };
  tokenizer.onerror = (error) => {
    throw fault(messageOf(error).replace(/\.?\n.*/s, ''));
  };
  // XML 1.0, section 2.11: every kind of line end reads as a line feed.
  tokenizer.write(text.replace(/\r\n?/g, '\n')).close();

  if (!roots[0]) throw new BridgeError('malformed', 'not valid XML: there is no root element');
  return roots[0];
}

export function localName(name: string): string {
  return name.slice(name.indexOf(':') + 1);
}

/** The prefix of a name, or the empty string. */
export function prefixOf(name: string): string {
  return name.slice(0, Math.max(name.indexOf(':'), 0));
}

function isXmlName(name: string): boolean {
  return /^([A-Za-z_][\w.-]*:)?[\p{L}_][\p{L}\d_.-]*$/u.test(name);
}

export function xmlElement(name: string, parts: Partial<Omit<XmlElement, 'name'>> = {}): XmlElement {
  return { name, attributes: NO_ATTRIBUTES, children: [], text: '', ...parts };
}

/** Writes a document in UTF-8. Fails as `not-acceptable` on what XML 1.0 cannot hold. */
export function writeXml(root: XmlElement): string {
  return `<?xml version="1.0" encoding="UTF-8"?>\n${writeElement(root)}`;
}

function writeElement({ name, attributes, children, text }: XmlElement): string {
  let tag = checkName(name);
  for (const [key, value] of attributes) tag += ` ${checkName(key)}="${escape(value, /[&<>"\t\n\r]/g, key)}"`;
  const content = escape(text, /[&<>\r]/g, name) + children.map(writeElement).join('');
  return content === '' ? `<${tag}/>` : `<${tag}>${content}</${name}>`;
}

function checkName(name: string): string {
  if (isXmlName(name)) return name;
  throw new BridgeError('not-acceptable', `${quote(name)} cannot be a name in XML: ask for JSON or CBOR`);
}

const NOT_AN_XML_CHARACTER = /[^\t\n\r\x20-\uD7FF\uE000-\uFFFD\u{10000}-\u{10FFFF}]/u;
const ENTITIES: Partial<Record<string, string>> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };

function escape(text: string, special: RegExp, field: string): string {
  if (NOT_AN_XML_CHARACTER.test(text)) {
    throw new BridgeError('not-acceptable', 'holds a character that XML cannot carry: ask for JSON or CBOR', { field });
  }
  return text.replace(special, (character) => ENTITIES[character] ?? `&#${character.charCodeAt(0)};`);
}
