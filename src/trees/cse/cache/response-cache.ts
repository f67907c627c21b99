import { LRUCache } from 'lru-cache';
import { getOrAdd } from '../../../base/collections.js';
import type { Validity } from '../../../engine/validity.js';
import { stringifyJson } from '../../../formats/json.js';
import type { RequestPrimitive, ResponsePrimitive } from '../../../translators/onem2m/primitive.js';
import { RSC } from '../../../translators/onem2m/status.js';
import type { Naming } from '../cse-address.js';
import { ANY_RESOURCE, Effects, type Effect, type Write } from './effects.js';

export interface CacheSettings {
  readonly maxAgeMs?: number;
  readonly maxBytes?: number;
}

const DEFAULT_MAX_AGE_MS = 5000;
const DEFAULT_MAX_BYTES = 32 * 2 ** 20;
/** A read that is overtaken by writes with more tags than this is not worth keeping. */
const MOST_MISSED_TAGS = 1000;

interface Cached {
  readonly response: ResponsePrimitive;
  readonly tags: readonly string[];
  /** Tells it from the other entries that its key has had. */
  readonly serial: number;
}

/** One CSE's successful responses, each until it is too old or a write may have outdated it. */
export class ResponseCache {
  private readonly entries: LRUCache<string, Cached>;
  private readonly keysByTag = new Map<string, Set<string>>();
  /** For each read that is under way and may still be kept, the tags of the writes since it began. */
  private readonly missed = new Set<Set<string>>();
  private readonly effects: Effects;
  private filled = 0;

  constructor(
    private readonly naming: Naming,
    { maxAgeMs = DEFAULT_MAX_AGE_MS, maxBytes = DEFAULT_MAX_BYTES }: CacheSettings,
  ) {
    this.effects = new Effects(naming);
    this.entries = new LRUCache({
      ttl: maxAgeMs,
      ttlResolution: 0,
      maxSize: maxBytes,
      sizeCalculation: ({ response }, key) => Buffer.byteLength(key) + sizeOf(response),
      dispose: ({ tags }, key) => {
        for (const tag of tags) {
          const keys = this.keysByTag.get(tag);
          if (keys?.delete(key) && keys.size === 0) this.keysByTag.delete(tag);
        }
      },
    });
  }

  /** A result that is made from the response stays valid for as long as the cache has that. */
  get(key: string, validity?: Validity): ResponsePrimitive | undefined {
    const cached = this.entries.get(key);
    if (!cached) return undefined;
    // The condition may outlast the entry, and must not keep its response in memory.
    const { serial } = cached;
    validity?.require(() => this.entries.get(key)?.serial === serial);
    return cached.response;
  }

  /** Runs a read, and keeps its response unless a write has come between that may have outdated it. */
  async fill(key: string, read: RequestPrimitive, send: () => Promise<ResponsePrimitive>): Promise<ResponsePrimitive> {
    // The CSE may have read the resource at any time since the request left, so its age counts from then.
    const start = this.entries.perf.now();
    const missed = new Set<string>();
    this.missed.add(missed);
    try {
      const response = await send();
      const tags = response.rsc === RSC.ok && this.missed.has(missed) && this.effects.tagsOf(read, response);
      if (tags && !tags.some((tag) => missed.has(tag)))
        this.keep(key, { response, tags, serial: this.filled++ }, start);
      return response;
    } finally {
      this.missed.delete(missed);
    }
  }

  /** Drops what a write can change, here and in the other CSEs' caches. Without a write, that is everything. */
  invalidate(write: Write | undefined, others: readonly ResponseCache[]): void {
    const effect = this.effects.of(write);
    this.drop(effect);
    const { csi } = this.naming.identity;
    for (const other of others) {
      const mayBeSameCse = csi === undefined || (other.naming.identity.csi ?? csi) === csi;
      other.drop(mayBeSameCse ? effect : effect && [ANY_RESOURCE]);
    }
  }

  private keep(key: string, cached: Cached, start: number): void {
    // Of two reads that overlap, the one that began first may be answered last. It must not undo what the other showed.
    if (this.entries.has(key)) return;
    this.entries.set(key, cached, { start });
    if (!this.entries.has(key)) return;
    for (const tag of cached.tags) getOrAdd(this.keysByTag, tag, () => new Set<string>()).add(key);
  }

  private drop(effect: Effect): void {
    if (!effect) {
      this.missed.clear();
      this.effects.forget();
      if (this.entries.size > 0) this.entries.clear();
      return;
    }
    for (const tag of effect) for (const key of this.keysByTag.get(tag) ?? []) this.entries.delete(key);
    for (const missed of this.missed) {
      for (const tag of effect) missed.add(tag);
      if (missed.size > MOST_MISSED_TAGS) this.missed.delete(missed);
    }
  }
}

export function sizeOf(response: ResponsePrimitive): number {
  return Buffer.byteLength(stringifyJson(response));
}
