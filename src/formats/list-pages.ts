import type { Format } from './format.js';

// Cuts a document that is one list into shorter lists, and joins such lists, without decoding their items.

const [QUOTE, BACKSLASH, COMMA, OPEN_LIST, CLOSE_LIST, OPEN_MAP, CLOSE_MAP] = Buffer.from('"\\,[]{}');
const CBOR = { bytes: 2, text: 3, array: 4, map: 5, tag: 6 };
/** The decoder bounds the maps, byte strings and tags of a document by this many for each Record. */
const OBJECTS_PER_ITEM = 5;

/**
 * Lists of at least `size` bytes that have the document's items between them. It yields undefined on finding that the
 * document is not simply one list, and it leaves every other check to the decoder.
 */
export function splitList(bytes: Buffer, format: Format, size: number): Iterable<Buffer | undefined> {
  return format === 'xml' ? [undefined] : format === 'json' ? splitJson(bytes, size) : splitCbor(bytes, size);
}

/** One list of `count` items from lists that this package has written, none of them empty. */
export function joinLists(lists: readonly Buffer[], format: Format, count: number): Buffer {
  const parts = [];
  for (const [index, list] of lists.entries()) {
    const [start, end] = itemsIn(list, format);
    if (index === 0) parts.push(format === 'cbor' ? arrayHead(count) : list.subarray(0, start));
    else if (format === 'json') parts.push(Buffer.from(','));
    parts.push(list.subarray(start, index < lists.length - 1 ? end : undefined));
  }
  return Buffer.concat(parts);
}

function itemsIn(list: Buffer, format: Format): [start: number, end: number] {
  if (format === 'json') return [1, list.length - 1];
  if (format === 'cbor') return [headAt(list, 0)?.end ?? 0, list.length];
  // The items lie between the root's tags, which follow the declaration.
  return [list.indexOf('>', list.indexOf('>') + 1) + 1, list.lastIndexOf('<')];
}

function* splitJson(bytes: Buffer, size: number): Generator<Buffer | undefined, void, void> {
  const isBlank = (start: number, end?: number): boolean => /^[ \t\r\n]*$/.test(bytes.toString('latin1', start, end));
  let start = bytes.indexOf('[') + 1;
  if (start === 0 || !isBlank(0, start - 1)) return yield undefined;
  for (;;) {
    const end = endOfJsonItems(bytes, start, size);
    if (bytes[end] !== COMMA && (bytes[end] !== CLOSE_LIST || !isBlank(end + 1))) return yield undefined;
    yield Buffer.concat([Buffer.from('['), bytes.subarray(start, end), Buffer.from(']')]);
    if (bytes[end] === CLOSE_LIST) return;
    start = end + 1;
  }
}

/** Where the list closes, or where it has its first own comma after `size` bytes. */
function endOfJsonItems(bytes: Buffer, start: number, size: number): number {
  let [at, depth, isInString] = [start, 0, false];
  for (; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) isInString = !isInString;
    else if (isInString) at += Number(byte === BACKSLASH);
    else if (byte === OPEN_LIST || byte === OPEN_MAP) depth++;
    else if ((byte === CLOSE_LIST || byte === CLOSE_MAP) && depth-- === 0) break;
    else if (byte === COMMA && depth === 0 && at - start >= size) break;
  }
  return at;
}

function* splitCbor(bytes: Buffer, size: number): Generator<Buffer | undefined, void, void> {
  const list = headAt(bytes, 0);
  if (list?.major !== CBOR.array) return yield undefined;
  let [at, left] = [list.end, list.argument];
  while (left > 0) {
    const start = at;
    let [count, objects] = [0, 0];
    for (; count < left && at - start < size; count++) {
      for (let pending = 1; pending > 0; pending--) {
        const head = headAt(bytes, at);
        if (!head) return yield undefined;
        const { major, argument } = head;
        at = head.end + (major === CBOR.bytes || major === CBOR.text ? argument : 0);
        pending += major === CBOR.array ? argument : major === CBOR.map ? 2 * argument : Number(major === CBOR.tag);
        objects += Number(major === CBOR.map || major === CBOR.bytes || major === CBOR.tag);
      }
    }
    if (objects > count * OBJECTS_PER_ITEM) return yield undefined;
    yield Buffer.concat([arrayHead(count), bytes.subarray(start, at)]);
    left -= count;
  }
  if (at !== bytes.length) yield undefined;
}

/** Undefined for an indefinite length, and where the bytes end. */
function headAt(bytes: Buffer, at: number): { major: number; argument: number; end: number } | undefined {
  const initial = bytes[at] ?? 0xff;
  const info = initial & 31;
  const end = at + 1 + (info < 24 ? 0 : 2 ** (info - 24));
  if (info > 27 || end > bytes.length) return undefined;
  let argument = info < 24 ? info : 0;
  for (let next = at + 1; next < end; next++) argument = argument * 256 + bytes.readUInt8(next);
  return { major: initial >> 5, argument, end };
}

/** In the shortest form, as the encoder writes it. */
function arrayHead(count: number): Buffer {
  if (count < 24) return Buffer.of(0x80 + count);
  const width = count < 2 ** 8 ? 1 : count < 2 ** 16 ? 2 : 4;
  const head = Buffer.alloc(1 + width, 0x98 + Math.log2(width));
  head.writeUIntBE(count, 1, width);
  return head;
}
