import { setImmediate } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { limitOf, overLimit, type LimitOptions } from '../../../base/limits.js';
import { stringifyJson } from '../../../formats/json.js';
import type { ResponsePrimitive } from '../../../translators/onem2m/primitive.js';
import { RSC } from '../../../translators/onem2m/status.js';
import { SMALL_REPLY_BYTES } from '../http-link.js';
import { answerTo, keyOf, type Read, type Reader } from '../read.js';

export interface CacheOptions extends LimitOptions {
  readonly cache?: boolean | { readonly maxAgeMs?: number; readonly maxBytes?: number };
}

const DEFAULT_MAX_AGE_MS = 5000;
const DEFAULT_MAX_BYTES = 32 * 2 ** 20;

interface UnderWay {
  readonly response: Promise<ResponsePrimitive>;
  /** How many reads have had the response, and its size once a second one needs that. */
  readers: number;
  bytes?: number;
}

/** Answers identical reads with one upstream request: while it is under way, and with a cache, for a while after. */
export class SharedReads {
  private readonly underWay = new Map<string, UnderWay>();
  private readonly cache: LRUCache<string, ResponsePrimitive> | undefined;

  constructor(
    private readonly reader: Reader,
    private readonly options: CacheOptions,
  ) {
    const { cache = false } = options;
    if (cache === false) return;
    const { maxAgeMs = DEFAULT_MAX_AGE_MS, maxBytes = DEFAULT_MAX_BYTES } = cache === true ? {} : cache;
    this.cache = new LRUCache({
      ttl: maxAgeMs,
      ttlResolution: 0,
      maxSize: maxBytes,
      sizeCalculation: (response, key) => Buffer.byteLength(key) + sizeOf(response),
    });
  }

  async read(read: Read): Promise<ResponsePrimitive> {
    // An earlier response would come before the Operation Execution Time (TS-0004, clause 7.3.3.6).
    if (read.oet !== undefined) return this.reader(read);
    const key = keyOf(read);
    const cached = this.cache?.get(key);
    if (cached) return answerTo(read.rqi, cached);
    const shared = this.underWay.get(key);
    return shared ? answerTo(read.rqi, await this.share(shared)) : this.fetch(key, read);
  }

  /**
   * Forgets everything, reads that are under way too. A resource has many addresses, and a change to it can alter its
   * parent, a group's responses or anyone's privileges, so no narrower rule is safe.
   */
  invalidate(): void {
    this.underWay.clear();
    if (this.cache?.size) this.cache.clear();
  }

  /** Each reader makes Records of its own from the response, so a large one counts as if it had arrived for each. */
  private async share(shared: UnderWay): Promise<ResponsePrimitive> {
    const response = await shared.response;
    shared.bytes ??= sizeOf(response);
    const limit = limitOf(this.options, 'upstreamBodyBytes');
    if (shared.bytes > SMALL_REPLY_BYTES && ++shared.readers * shared.bytes > limit) {
      throw overLimit('one reply of the CSE, for all who are reading it,', 'upstreamBodyBytes', limit);
    }
    // In a turn of its own, so that the Records of the reader before can be collected.
    await setImmediate();
    return response;
  }

  private async fetch(key: string, read: Read): Promise<ResponsePrimitive> {
    // The CSE may have read the resource at any time since the request left, so its age counts from then.
    const start = this.cache?.perf.now();
    const pending = { response: this.reader(read), readers: 1 };
    const isCurrent = (): boolean => this.underWay.get(key) === pending;
    this.underWay.set(key, pending);
    try {
      const response = await pending.response;
      if (response.rsc === RSC.ok && isCurrent()) this.cache?.set(key, response, { start });
      return response;
    } finally {
      if (isCurrent()) this.underWay.delete(key);
    }
  }
}

function sizeOf(response: ResponsePrimitive): number {
  return Buffer.byteLength(stringifyJson(response));
}
