import { isUtf8 } from 'node:buffer';
import { BridgeError, quote } from '../base/error.js';
import { DEFAULT_LIMITS, limitOf, overLimit, type LimitOptions } from '../base/limits.js';

const MAJOR = { unsigned: 0, negative: 1, bytes: 2, text: 3, array: 4, map: 5, tag: 6, simple: 7 } as const;
const INDEFINITE = 31;
const BREAK = 0xff;
const LINE_ENDS = [0x0a, 0x0d];
/** Date strings, epoch times, expected encodings, URIs and the self-description: the content says it all. */
const TRANSPARENT_TAGS = new Set([0, 1, 21, 22, 23, 32, 55799]);
const BIGNUM_TAGS = new Set([2, 3]);
const DECIMAL_FRACTION_TAG = 4;
/** No double needs more, and longer ones take quadratic time to convert. */
const LONGEST_BIGNUM = 128;
/**
 * A map, a byte string, a tag or a chunk can take one byte on the wire and 200 in memory. A document may have as many
 * as the largest pack needs, at this many for each Record.
 */
const OBJECTS_PER_RECORD = 5;

/** A tag that neither cbor-x nor any input may use, so that it can mark floats. */
const FLOAT_MARK = Buffer.of(0xd3);

export interface ScreenOptions extends LimitOptions {
  /** Wraps each float in a tag, which cbor-x hands back as a `Tag`. */
  readonly marksFloats?: boolean;
  /** The last value of such a key counts. It is for a peer that is known to write them. */
  readonly allowsRepeatedKeys?: boolean;
}

interface Head {
  readonly major: number;
  readonly info: number;
  /** The value, length or tag number. */
  readonly argument: number;
}

/**
 * Checks that `bytes` are one well-formed, valid data item (RFC 8949, section 5.3), and returns them in a form that
 * cbor-x reads faithfully. Left to itself it passes duplicate keys and bad UTF-8, builds objects from tags, rounds
 * tagged times, and refuses strings of indefinite length.
 */
export function screenCbor(bytes: Buffer, options: ScreenOptions): Buffer {
  const screen = new Screen(bytes, options);
  const item = screen.next();
  screen.mustEnd();
  return item;
}

/** The same for an item and the arrays that follow it. A line end may follow each, as a shell or an editor adds one. */
export function screenCborSequence(bytes: Buffer, options: ScreenOptions): Buffer[] {
  const screen = new Screen(bytes, options);
  const limit = limitOf(options, 'records');
  const items = [screen.next()];
  while (screen.passesToArray()) if (items.push(screen.next()) > limit) throw overLimit('the input', 'records', limit);
  screen.mustEnd();
  return items;
}

class Screen {
  private position = 0;
  /** The rewritten item, up to `copied`. */
  private output: Buffer[] = [];
  private copied = 0;
  private objects = 0;
  private readonly nesting: number;
  private readonly records: number;

  constructor(
    private readonly bytes: Buffer,
    private readonly options: ScreenOptions,
  ) {
    this.nesting = limitOf(options, 'nesting');
    this.records = Math.max(limitOf(options, 'records'), DEFAULT_LIMITS.records);
  }

  next(): Buffer {
    [this.output, this.copied] = [[], this.position];
    this.item(0);
    const rest = this.bytes.subarray(this.copied, this.position);
    return this.output.length === 0 ? rest : Buffer.concat([...this.output, rest]);
  }

  /** Passes any line ends, and tells whether an array comes next, or a tag that may describe one. */
  passesToArray(): boolean {
    while (LINE_ENDS.includes(this.bytes[this.position] ?? 0)) this.position++;
    const major = (this.bytes[this.position] ?? 0) >> 5;
    return major === MAJOR.array || major === MAJOR.tag;
  }

  mustEnd(): void {
    if (this.position < this.bytes.length) throw this.fault('more bytes follow the data item');
  }

  /** Passes one item. Returns it if it can be a map key. */
  private item(depth: number): number | Buffer | undefined {
    const start = this.position;
    const head = this.head();
    if (head.major === MAJOR.map || head.major === MAJOR.bytes || head.major === MAJOR.tag) this.countObject();
    if (head.major === MAJOR.unsigned) return head.argument;
    if (head.major === MAJOR.negative) return -1 - head.argument;
    if (head.major === MAJOR.text) return this.string(head, start);
    if (head.major === MAJOR.bytes) this.string(head, start);
    else if (head.major === MAJOR.simple) this.simple(head, start);
    else if (depth >= this.nesting) throw overLimit('the CBOR', 'nesting', this.nesting);
    else if (head.major === MAJOR.tag) this.tagged(head.argument, start, depth + 1);
    else if (head.major === MAJOR.map) this.entries(head, depth + 1);
    else for (let i = 0; this.hasMore(head, i); i++) this.item(depth + 1);
    return undefined;
  }

  private head(): Head {
    const initial = this.bytes.readUInt8(this.advance(1));
    const major = initial >> 5;
    const info = initial & 31;
    if (info < 24 || (info === INDEFINITE && major >= MAJOR.bytes && major <= MAJOR.map)) {
      return { major, info, argument: info };
    }
    if (info > 27) throw this.fault(`0x${initial.toString(16)} starts no data item`);
    const size = 2 ** (info - 24);
    const at = this.advance(size);
    return {
      major,
      info,
      argument: size < 8 ? this.bytes.readUIntBE(at, size) : Number(this.bytes.readBigUInt64BE(at)),
    };
  }

  private simple({ info, argument }: Head, start: number): void {
    const isFalseTrueOrNull = info >= 20 && info <= 22;
    if (!isFalseTrueOrNull && info < 25) throw this.fault(`simple value ${argument} has no JSON counterpart`);
    if (isFalseTrueOrNull || !this.options.marksFloats) return;
    this.countObject();
    this.replace(start, FLOAT_MARK, this.bytes.subarray(start, this.position));
  }

  private string(head: Head, start: number): Buffer {
    if (head.info !== INDEFINITE) return this.chunk(head);
    this.countObject();
    const chunks = [];
    while (this.hasMore(head, 0)) {
      this.countObject();
      const next = this.head();
      if (next.major !== head.major || next.info === INDEFINITE)
        throw this.fault('a string has a chunk of another type');
      chunks.push(this.chunk(next));
    }
    const content = Buffer.concat(chunks);
    const definite = Buffer.of((head.major << 5) | 26, 0, 0, 0, 0);
    definite.writeUInt32BE(content.length, 1);
    this.replace(start, definite, content);
    return content;
  }

  private chunk({ major, argument }: Head): Buffer {
    const content = this.bytes.subarray(this.advance(argument), this.position);
    if (major === MAJOR.text && !isUtf8(content)) throw this.fault('a text string is not valid UTF-8');
    return content;
  }

  private entries(head: Head, depth: number): void {
    const keys = new Set<string>();
    for (let i = 0; this.hasMore(head, i); i++) {
      const key = this.item(depth)?.toString();
      if (key === undefined) throw this.fault('a map key is neither text nor an integer');
      if (keys.has(key) && !this.options.allowsRepeatedKeys) throw this.fault(`the map key ${quote(key)} occurs twice`);
      keys.add(key);
      this.item(depth);
    }
  }

  private tagged(tag: number, start: number, depth: number): void {
    if (TRANSPARENT_TAGS.has(tag)) {
      this.replace(start);
      this.item(depth);
    } else if (BIGNUM_TAGS.has(tag)) {
      this.bignum();
    } else if (tag === DECIMAL_FRACTION_TAG) {
      this.decimalFraction();
    } else {
      throw this.fault(`tag ${tag} is not supported`);
    }
  }

  private bignum(): void {
    const head = this.head();
    if (head.major !== MAJOR.bytes || head.info === INDEFINITE || head.argument > LONGEST_BIGNUM) {
      throw this.fault(`a bignum must be a byte string of at most ${LONGEST_BIGNUM} bytes`);
    }
    this.chunk(head);
  }

  private decimalFraction(): void {
    const fault = (): BridgeError => this.fault('a decimal fraction must be an array of two integers');
    const pair = this.head();
    if (pair.major !== MAJOR.array || pair.argument !== 2 || this.head().major > MAJOR.negative) throw fault();
    const mantissa = this.head();
    if (mantissa.major === MAJOR.tag && BIGNUM_TAGS.has(mantissa.argument)) this.bignum();
    else if (mantissa.major > MAJOR.negative) throw fault();
  }

  private countObject(): void {
    if (++this.objects > this.records * OBJECTS_PER_RECORD) throw overLimit('the CBOR', 'records', this.records);
  }

  private hasMore({ info, argument }: Head, passed: number): boolean {
    if (info !== INDEFINITE) return passed < argument;
    if (this.bytes[this.position] !== BREAK) return true;
    this.position++;
    return false;
  }

  /** Moves on by `count` bytes, and returns where they start. */
  private advance(count: number): number {
    if (count > this.bytes.length - this.position) throw this.fault('the data ends early');
    this.position += count;
    return this.position - count;
  }

  /** Puts `parts` in the place of the input from `start` to here. */
  private replace(start: number, ...parts: Buffer[]): void {
    this.output.push(this.bytes.subarray(this.copied, start), ...parts);
    this.copied = this.position;
  }

  private fault(reason: string): BridgeError {
    return new BridgeError('malformed', `not valid CBOR: ${reason} (at byte ${this.position})`);
  }
}
