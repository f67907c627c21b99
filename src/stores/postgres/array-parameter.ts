const TYPE_IDS = { bytea: 17, bigint: 20 };
/** The number of dimensions, the flags, the type, the length, and the first index. */
const HEADER_BYTES = 20;

/**
 * An array in PostgreSQL's binary format, built an element at a time. The driver would write a list as text in one go,
 * which for a large pack holds up every other request.
 */
export class ArrayParameter {
  length = 0;
  private bytes = Buffer.allocUnsafe(128);
  private end = HEADER_BYTES;

  constructor(private readonly type: keyof typeof TYPE_IDS) {}

  push(element: Buffer | number): void {
    const size = typeof element === 'number' ? 8 : element.length;
    if (this.end + 4 + size > this.bytes.length) this.bytes = Buffer.concat([this.bytes], 2 * (this.end + 4 + size));
    const start = this.bytes.writeInt32BE(size, this.end);
    if (typeof element === 'number') this.bytes.writeBigInt64BE(BigInt(element), start);
    else element.copy(this.bytes, start);
    this.end = start + size;
    this.length++;
  }

  /** The driver sends a Buffer as it is, and marks it as binary. */
  toBuffer(): Buffer {
    for (const [index, word] of [1, 0, TYPE_IDS[this.type], this.length, 1].entries())
      this.bytes.writeInt32BE(word, 4 * index);
    return this.bytes.subarray(0, this.end);
  }
}
