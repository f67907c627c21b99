import { BridgeError } from '../../base/error.js';
import { overLimit } from '../../base/limits.js';
import { type Block, blockOption, fillsBlock, getBlock, LARGEST_BLOCK } from '../block.js';
import { CODE, type CoapMessage, formatAddress, isSafe, isSuccess, METHOD, NO_BYTES, withOptions } from '../message.js';
import { getOption, getUint, OPTION, uintOption, withoutOptions } from '../options.js';
import type { CoapReply, Conversation } from './conversation.js';
import type { Deadline } from './scopes.js';

/** Sends one datagram's request and gives one datagram's response. */
export type Ask = (request: CoapMessage) => Promise<CoapReply>;

const MOST_RESTARTS = 3;

export function askWithin(conversation: Conversation, deadline: Deadline): Ask {
  return async (request) => {
    const reply = await conversation.ask(request, deadline.signal);
    deadline.progress();
    return reply;
  };
}

/** Sends a request, in blocks if its body is large (RFC 7959, 2.5), and gives the first block of the response. */
export async function upload(ask: Ask, request: CoapMessage): Promise<CoapReply> {
  const body = request.payload;
  let size = LARGEST_BLOCK;
  let isBlockwise = body.length > size;
  for (let offset = 0; ;) {
    const block = { offset, size, more: offset + size < body.length };
    const reply = await ask(isBlockwise ? requestBlock(request, block) : request);
    const echo = getBlock(reply, OPTION.block1);
    if (reply.code === CODE.tooLarge && echo && echo.size < Math.min(size, body.length) && offset === 0) {
      // A hint to use smaller blocks (2.9.3).
      size = echo.size;
      isBlockwise = true;
    } else if (block.more && isSuccess(reply.code)) {
      if (!echo && reply.code !== CODE.continue) throw nonsense(reply, 'took the first blocks for the whole body');
      offset += size;
      size = Math.min(size, echo?.size ?? size);
    } else if (reply.code === CODE.continue) throw nonsense(reply, 'asks for more after the last block');
    else return reply;
  }
}

function requestBlock(request: CoapMessage, block: Block): CoapMessage {
  const { code, options, payload } = request;
  return {
    code,
    options: [...options, blockOption(OPTION.block1, block), uintOption(OPTION.size1, payload.length)],
    payload: payload.subarray(block.offset, block.offset + block.size),
  };
}

/** Fetches the rest of a response (2.4). If it changes meanwhile, a safe request starts again and any other fails. */
export async function download(ask: Ask, request: CoapMessage, first: CoapReply, limit: number): Promise<CoapReply> {
  let head = first;
  for (let restarts = 0; ; restarts++) {
    const payload = await collect(ask, request, head, limit);
    if (payload) {
      return { ...head, options: withoutOptions(head, OPTION.block1, OPTION.block2, OPTION.size2), payload };
    }
    if (!isSafe(request.code) || restarts === MOST_RESTARTS) {
      throw nonsense(head, `changed or dropped its ${head.code} response before all blocks were fetched`);
    }
    head = await upload(ask, request);
  }
}

/** The whole payload, or `undefined` if the server no longer serves the representation that `head` began. */
async function collect(ask: Ask, request: CoapMessage, head: CoapReply, limit: number): Promise<Buffer | undefined> {
  const etag = getOption(head, OPTION.etag);
  // A repeated body lets a server answer a FETCH without state. IoTivity-lite refuses one on a POST.
  const repeatsBody = request.code === METHOD.FETCH && !getOption(head, OPTION.block1) && isOneBlock(request);
  const followUp = {
    code: request.code,
    options: withoutOptions(request, OPTION.block2),
    payload: repeatsBody ? request.payload : NO_BYTES,
  };
  const chunks = [];
  for (let reply = head, offset = 0; ;) {
    const block = getBlock(reply, OPTION.block2);
    // Codes are not compared: IoTivity-lite gives every middle block 2.05.
    if (reply !== head && (!block || (etag && getOption(reply, OPTION.etag)?.equals(etag) === false))) return undefined;
    if (block && (block.offset !== offset || block.size > LARGEST_BLOCK || !fillsBlock(reply.payload, block))) {
      throw nonsense(reply, `sent a block that does not fit at byte ${offset}`);
    }
    offset += reply.payload.length;
    if (Math.max(offset, getUint(reply, OPTION.size2) ?? 0) > limit) {
      throw overLimit(`the response of ${formatAddress(reply.peer)}`, 'upstreamBodyBytes', limit);
    }
    chunks.push(reply.payload);
    if (!block?.more) return Buffer.concat(chunks);
    reply = await ask(withOptions(followUp, blockOption(OPTION.block2, { offset, size: block.size, more: false })));
  }
}

export function isOneBlock({ payload }: CoapMessage): boolean {
  return payload.length <= LARGEST_BLOCK;
}

function nonsense({ peer }: CoapReply, what: string): BridgeError {
  return new BridgeError('upstream', `${formatAddress(peer)} ${what}`);
}
