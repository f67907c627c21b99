import { LRUCache } from 'lru-cache';
import { stringifyJson } from '../../../formats/json.js';
import type { ResponsePrimitive } from '../../../translators/onem2m/primitive.js';
import { RSC } from '../../../translators/onem2m/status.js';
import { answerTo, keyOf, type Read, type Reader } from '../read.js';

export interface CacheOptions {
  readonly cache?: boolean | { readonly maxAgeMs?: number; readonly maxBytes?: number };
}

const DEFAULT_MAX_AGE_MS = 5000;
const DEFAULT_MAX_BYTES = 32 * 2 ** 20;

/** Answers identical reads with one upstream request: while it is under way, and with a cache, for a while after. */
export class SharedReads {
  private readonly underWay = new Map<string, Promise<ResponsePrimitive>>();
  private readonly cache: LRUCache<string, ResponsePrimitive> | undefined;

  constructor(
    private readonly reader: Reader,
    { cache = false }: CacheOptions,
  ) {
    if (cache === false) return;
    const { maxAgeMs = DEFAULT_MAX_AGE_MS, maxBytes = DEFAULT_MAX_BYTES } = cache === true ? {} : cache;
    this.cache = new LRUCache({
      ttl: maxAgeMs,
      ttlResolution: 0,
      maxSize: maxBytes,
      sizeCalculation: (response, key) => Buffer.byteLength(key + stringifyJson(response)),
    });
  }

  async read(read: Read): Promise<ResponsePrimitive> {
    // An earlier response would come before the Operation Execution Time (TS-0004, clause 7.3.3.6).
    if (read.oet !== undefined) return this.reader(read);
    const key = keyOf(read);
    const shared = this.cache?.get(key) ?? this.underWay.get(key);
    return shared ? answerTo(read.rqi, await shared) : this.fetch(key, read);
  }

  /**
   * Forgets everything, reads that are under way too. A resource has many addresses, and a change to it can alter its
   * parent, a group's responses or anyone's privileges, so no narrower rule is safe.
   */
  invalidate(): void {
    this.underWay.clear();
    if (this.cache?.size) this.cache.clear();
  }

  private async fetch(key: string, read: Read): Promise<ResponsePrimitive> {
    // The CSE may have read the resource at any time since the request left, so its age counts from then.
    const start = this.cache?.perf.now();
    const pending = this.reader(read);
    const isCurrent = (): boolean => this.underWay.get(key) === pending;
    this.underWay.set(key, pending);
    try {
      const response = await pending;
      if (response.rsc === RSC.ok && isCurrent()) this.cache?.set(key, response, { start });
      return response;
    } finally {
      if (isCurrent()) this.underWay.delete(key);
    }
  }
}
