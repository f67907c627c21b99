import { createHash } from 'node:crypto';
import { type Block, blockOption, getBlock, LARGEST_BLOCK, operationKey } from '../block.js';
import { CODE, type CoapMessage, diagnostic, isSafe, isSuccess, METHOD, weightOf, withOptions } from '../message.js';
import { type CoapOption, getOption, getUint, OBSERVE, OPTION, uintOption } from '../options.js';
import type { Exchange } from './exchange.js';
import type { Context } from './handler.js';
import { pause, type Transfer, Transfers } from './transfers.js';

interface Download extends Transfer {
  /** Of the request's body. */
  readonly digest: string;
  readonly response: CoapMessage;
  /** Whether it answers a request with the Observe option. */
  readonly isOfObservation: boolean;
  /** Whether the client has asked for a later block. */
  readonly isBegun: boolean;
  readonly onFetch?: () => void;
}

export interface Resumed {
  readonly block: CoapMessage;
  /** With the last block of a notification. The next notification waits until this says that the block has arrived. */
  readonly finish?: () => void;
}

const FIRST_BLOCK: Block = { offset: 0, size: LARGEST_BLOCK, more: false };
const ETAG_BYTES = 8;

/** Serves large responses block by block, each from the one representation that it began with (RFC 7959, 2.4). */
export class Downloads {
  readonly transfers: Transfers<Download>;

  constructor(private readonly context: Context) {
    this.transfers = new Transfers(context);
  }

  /** The answer to a request for a later block, or `undefined` if the handler has to be run for it. */
  resume({ identity, token }: Exchange, request: CoapMessage, block: Block): Resumed | undefined {
    const key = operationKey(identity, request);
    // Some clients repeat the body with each block, and some leave it out.
    const isWhole = request.code === METHOD.GET || request.payload.length > 0;
    const download = isWhole
      ? this.#withDigest(key, digestOf(request))
      : this.transfers.continuedBy(key, token, block.offset, mayChoose);
    if (download) {
      download.onFetch?.();
      const moved = { ...download, token, next: block.offset + block.size, isBegun: true, isUnwanted: false };
      const finish = (): void => this.transfers.replace(key, moved);
      const isLast = !hasMore(download.response, block);
      this.transfers.replace(key, download, isLast && !download.isOfObservation ? undefined : moved);
      return {
        block: slice(download.response, block),
        finish: isLast && download.isOfObservation ? finish : undefined,
      };
    }
    if (isWhole && isSafe(request.code)) return undefined;
    if (!isWhole) this.#dropMistakable(key, block);
    return {
      block: diagnostic(CODE.incomplete, `the block at byte ${block.offset} does not continue one known response`),
    };
  }

  /**
   * The block of a new response that the request asks for. The rest is kept. A notification waits for room, and
   * gives `onFetch`, which hears of each request for a later block that can only be due to it.
   */
  async begin(
    exchange: Exchange,
    request: CoapMessage,
    whole: CoapMessage,
    onFetch?: () => void,
  ): Promise<CoapMessage> {
    const asked = getBlock(request, OPTION.block2);
    const block = asked ?? FIRST_BLOCK;
    if (block.offset === 0 && !hasMore(whole, block)) {
      if (asked && whole.payload.length > 0) return slice(whole, block);
      return getOption(request, OPTION.size2) ? withOptions(whole, sizeOption(whole)) : whole;
    }
    const response = tagged(whole);
    if (!hasMore(response, block)) return slice(response, block);

    const key = operationKey(exchange.identity, request);
    const digest = digestOf(request);
    const observe = getUint(request, OPTION.observe);
    const download = {
      owner: exchange.owner,
      token: exchange.token,
      next: block.offset + block.size,
      bytes: weightOf(whole),
      digest,
      response,
      isOfObservation: observe !== undefined,
      isBegun: false,
      isUnwanted: observe === OBSERVE.deregister,
    };
    const roomDeadline = onFetch ? performance.now() + this.context.timing.transferLifetimeMs : 0;
    for (;;) {
      const earlier = this.#withDigest(key, digest);
      // Readers of one GET response share it: whichever is left can have the handler run again.
      const isShared = request.code === METHOD.GET && earlier && isSameResponse(earlier.response, response);
      if (isShared || download.isUnwanted || !this.transfers.isBusy(key)) {
        // An unsafe request has been run by now, and 5.03 would invite the client to repeat it.
        const noRoom = isSafe(request.code) ? this.transfers.screen(key, download, earlier) : undefined;
        if (!noRoom) {
          this.transfers.replace(key, earlier, isShared && !earlier.isUnwanted ? download : { ...download, onFetch });
          return slice(response, block);
        }
        if (performance.now() > roomDeadline || !this.transfers.isBusy()) return noRoom;
      }
      exchange.defer();
      await pause();
    }
  }

  /**
   * Resolves when the peer has fetched the rest of the response to `request`, or has stopped fetching. With
   * `ifBegun` it does not wait for a peer that has asked for none of it.
   */
  async fetched({ identity }: Exchange, request: CoapMessage, signal: AbortSignal, ifBegun = false): Promise<void> {
    const key = operationKey(identity, request);
    const own = digestOf(request);
    const { notificationTurnMs, transferLifetimeMs } = this.context.timing;
    const isPending = (): boolean =>
      this.transfers.movedWithin(transferLifetimeMs, key).some(({ digest, isBegun }) => digest === own && isBegun) ||
      (!ifBegun && this.transfers.movedWithin(notificationTurnMs, key).some(({ digest }) => digest === own));
    const began = performance.now();
    while (!signal.aborted && isPending()) {
      await pause(began);
    }
  }

  /** Keeps what is left of the response to `request` from holding back others. */
  abandon({ identity }: Exchange, request: CoapMessage): void {
    const key = operationKey(identity, request);
    const download = this.#withDigest(key, digestOf(request));
    if (download?.isOfObservation) this.transfers.replace(key, download, { ...download, isUnwanted: true });
  }

  /** A request for another block than its second cannot be meant for a notification that is not yet begun. */
  #dropMistakable(key: string, { offset }: Block): void {
    for (const download of this.transfers.of(key)) {
      const { isOfObservation, isBegun, next } = download;
      if (!isOfObservation || isBegun || next === offset) this.transfers.replace(key, download);
    }
  }

  #withDigest(key: string, digest: string): Download | undefined {
    return this.transfers.of(key).find((download) => download.digest === digest);
  }
}

/**
 * A client that has left an observation does not say that it will fetch no more of it, so there the latest response
 * wins. Should that be wrong, the ETag tells the client.
 */
function mayChoose(latest: Download, other: Download): boolean {
  return latest.isOfObservation || other.isOfObservation || isSameResponse(latest.response, other.response);
}

function hasMore({ payload }: CoapMessage, { offset, size }: Block): boolean {
  return offset + size < payload.length;
}

function slice(response: CoapMessage, { offset, size }: Block): CoapMessage {
  const { code, options, payload } = response;
  if (offset >= payload.length) {
    if (!isSuccess(code) && payload.length <= size) return response;
    return diagnostic(CODE.badOption, `the response has no block at byte ${offset}`);
  }
  const block = blockOption(OPTION.block2, { offset, size, more: offset + size < payload.length });
  return { code, options: [...options, block, sizeOption(response)], payload: payload.subarray(offset, offset + size) };
}

function sizeOption({ payload }: CoapMessage): CoapOption {
  return uintOption(OPTION.size2, payload.length);
}

/** An ETag lets the client see that its blocks are of one representation. Some clients take it for text. */
function tagged(response: CoapMessage): CoapMessage {
  if (getOption(response, OPTION.etag)) return withOptions(response);
  const value = Buffer.from(hash(response.payload).toString('ascii', 0, ETAG_BYTES));
  return withOptions(response, { number: OPTION.etag, value });
}

function digestOf({ payload }: CoapMessage): string {
  return payload.length === 0 ? '' : hash(payload).toString('latin1');
}

function hash(bytes: Buffer): Buffer {
  return createHash('sha256').update(bytes).digest();
}

function isSameResponse(a: CoapMessage, b: CoapMessage): boolean {
  return a.code === b.code && a.payload.equals(b.payload);
}
