import { type Block, blockOption, fillsBlock, operationKey } from '../block.js';
import { CODE, type CoapMessage, diagnostic, NO_BYTES } from '../message.js';
import { getUint, OPTION, uintOption } from '../options.js';
import type { Exchange } from './exchange.js';
import type { Context } from './handler.js';
import { pause, type Transfer, Transfers } from './transfers.js';

interface Upload extends Transfer {
  /** Filled up to `next`. */
  readonly buffer: Buffer;
  readonly format: number | undefined;
}

/** Reassembles request bodies (RFC 7959, 2.5). */
export class Uploads {
  readonly transfers: Transfers<Upload>;

  constructor(private readonly context: Context) {
    this.transfers = new Transfers(context);
  }

  /** The refusal of a body that is, or is announced to be, too large (2.9.3). */
  screen(message: CoapMessage, block: Block | undefined): CoapMessage | undefined {
    const limit = this.context.limits.coapBodyBytes;
    const least = (block?.offset ?? 0) + message.payload.length + Number(block?.more ?? 0);
    if (Math.max(least, getUint(message, OPTION.size1) ?? 0) <= limit) return undefined;
    const text = `the body exceeds the limit of ${limit} bytes (limits.coapBodyBytes)`;
    return diagnostic(CODE.tooLarge, text, uintOption(OPTION.size1, limit));
  }

  /** The whole body after its last block, else the response to this block. */
  async add(exchange: Exchange, block: Block): Promise<Buffer | CoapMessage> {
    const { identity, message, owner, token } = exchange;
    const key = operationKey(identity, message);
    const refusal = this.screen(message, block) ?? screenLength(message, block);
    if (refusal) {
      if (block.offset > 0) this.transfers.drop(key);
      return refusal;
    }
    const format = getUint(message, OPTION.contentFormat);
    let earlier: Upload | undefined;
    if (block.offset > 0) {
      earlier = this.transfers.continuedBy(key, token, block.offset, isSame);
      if (!earlier || (format ?? earlier.format) !== earlier.format) {
        this.transfers.drop(key);
        const text = `the block at byte ${block.offset} does not continue one known body: start again`;
        return diagnostic(CODE.incomplete, text);
      }
    } else {
      if (!block.more) return message.payload;
      const restarted = (): Upload | undefined => this.transfers.of(key).find((upload) => upload.token === token);
      while (this.transfers.isBusy(key) && !restarted()) {
        exchange.defer();
        await pause();
      }
      earlier = restarted();
    }

    const next = block.offset + message.payload.length;
    const buffer = this.#withCapacity(block.offset > 0 ? earlier?.buffer : undefined, next);
    buffer.set(message.payload, block.offset);
    const upload = {
      owner,
      token,
      next,
      bytes: buffer.length,
      buffer,
      format: block.offset > 0 ? earlier?.format : format,
    };
    const noRoom = block.more ? this.transfers.screen(key, upload, earlier) : undefined;
    this.transfers.replace(key, earlier, block.more && !noRoom ? upload : undefined);
    if (!block.more) return bodyOf(upload);
    if (noRoom) return noRoom;
    return { code: CODE.continue, options: [blockOption(OPTION.block1, block)], payload: NO_BYTES };
  }

  /** Grows by doubling, never by what Size1 announces: memory is spent only on bytes that came. */
  #withCapacity(buffer: Buffer | undefined, bytes: number): Buffer {
    if (buffer && buffer.length >= bytes) return buffer;
    const grown = Buffer.alloc(Math.min(bytes * 2, this.context.limits.coapBodyBytes));
    buffer?.copy(grown);
    return grown;
  }
}

function screenLength({ payload }: CoapMessage, block: Block): CoapMessage | undefined {
  if (fillsBlock(payload, block)) return undefined;
  return diagnostic(CODE.badRequest, `a block of size ${block.size} has ${payload.length} bytes`);
}

function bodyOf({ buffer, next }: Upload): Buffer {
  return buffer.subarray(0, next);
}

function isSame(a: Upload, b: Upload): boolean {
  return a.format === b.format && bodyOf(a).equals(bodyOf(b));
}
