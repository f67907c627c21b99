import { byteSizeToExponent, exponentToByteSize, generateBlockOption } from 'coap/dist/lib/block.js';
import type { CoapMessage } from './message.js';
import { type CoapOption, getUint, OPTION } from './options.js';

/** A Block1 or Block2 option (RFC 7959, 2.2), with the block's number turned into its place in the body. */
export interface Block {
  readonly offset: number;
  readonly size: number;
  readonly more: boolean;
}

/** A larger size can only come from the reserved exponent 7. */
export const LARGEST_BLOCK = 1024;

/** The package's own parser throws on the empty value, which is how block 0 of 16 bytes is written. */
export function getBlock(message: CoapMessage, number: number): Block | undefined {
  const value = getUint(message, number);
  if (value === undefined) return undefined;
  const size = exponentToByteSize(value & 7);
  return { offset: (value >>> 4) * size, size, more: (value & 8) !== 0 };
}

export function blockOption(number: number, { offset, size, more }: Block): CoapOption {
  return { number, value: generateBlockOption(offset / size, Number(more), byteSizeToExponent(size)) };
}

/** Whether a payload has the length that its Block option promises. */
export function fillsBlock({ length }: Buffer, { size, more }: Block): boolean {
  return more ? length === size : length <= size;
}

/** Options that clients change or leave out from one block to the next. */
const VARYING = new Set<number>([OPTION.block1, OPTION.block2, OPTION.observe, OPTION.contentFormat, OPTION.etag]);

/**
 * What all blocks of one operation share: the peer, the method and the options, Request-Tag among them, but not the
 * token (RFC 9175, 3.3).
 */
export function operationKey(peer: string, { code, options }: CoapMessage): string {
  const parts = [peer, code];
  for (const { number, value } of options) {
    const noCacheKey = (number & 0x1e) === 0x1c;
    if (!noCacheKey && !VARYING.has(number)) parts.push(`${number}:${value.length}:${value.toString('latin1')}`);
  }
  return parts.join(' ');
}
