import { setImmediate } from 'node:timers/promises';
import { limitOf, overLimit, type LimitOptions } from '../../../base/limits.js';
import type { Validity } from '../../../engine/validity.js';
import type { ResponsePrimitive } from '../../../translators/onem2m/primitive.js';
import { SMALL_REPLY_BYTES } from '../http-link.js';
import { answerTo, keyOf, type Read, type Reader } from '../read.js';
import type { Write } from './effects.js';
import { sizeOf, type ResponseCache } from './response-cache.js';

interface UnderWay {
  readonly response: Promise<ResponsePrimitive>;
  /** How many reads have had the response, and its size once a second one needs that. */
  readers: number;
  bytes?: number;
}

/** Answers identical reads with one upstream request: while it is under way, and with a cache, for a while after. */
export class SharedReads {
  /** Those of the bridge's other CSEs, whose groups may have members here, or which are this CSE under another name. */
  others: readonly SharedReads[] = [];
  private readonly underWay = new Map<string, UnderWay>();

  constructor(
    private readonly reader: Reader,
    private readonly options: LimitOptions,
    private readonly cache?: ResponseCache,
  ) {}

  async read(read: Read, validity?: Validity): Promise<ResponsePrimitive> {
    // An earlier response would come before the Operation Execution Time (TS-0004, clause 7.3.3.6).
    const key = read.oet === undefined ? keyOf(read) : undefined;
    const cached = key === undefined ? undefined : this.cache?.get(key, validity);
    if (cached) return answerTo(read.rqi, cached);
    validity?.end();
    if (key === undefined) return this.reader(read);
    const shared = this.underWay.get(key);
    return shared ? answerTo(read.rqi, await this.share(shared)) : this.fetch(key, read);
  }

  /**
   * Forgets what a write can change, or without one, everything. No later read shares one that is under way, as only a
   * response tells which resource it is about.
   */
  invalidate(write?: Write): void {
    for (const { underWay } of [this, ...this.others]) underWay.clear();
    this.cache?.invalidate(
      write,
      this.others.flatMap(({ cache }) => cache ?? []),
    );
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
    const response = this.cache ? this.cache.fill(key, read, () => this.reader(read)) : this.reader(read);
    const pending = { response, readers: 1 };
    this.underWay.set(key, pending);
    try {
      return await response;
    } finally {
      if (this.underWay.get(key) === pending) this.underWay.delete(key);
    }
  }
}
