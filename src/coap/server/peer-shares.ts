import { getOrAdd } from '../../base/collections.js';
import type { Limits } from '../../base/limits.js';
import type { CoapMessage } from '../message.js';
import type { Bounds } from '../expiring-map.js';
import { unavailable } from './handler.js';

interface Holding {
  entries: number;
  bytes: number;
}

/** Counts what is held of something bounded, in all and by each owner. */
export class PeerShares {
  readonly #total: Holding = { entries: 0, bytes: 0 };
  readonly #owners = new Map<string, Holding>();

  constructor(
    private readonly bounds: Bounds,
    private readonly percent: number,
  ) {}

  get size(): number {
    return this.#total.entries;
  }

  exceedsTotal(entries: number, bytes: number): boolean {
    return this.#exceeds(this.#total, entries, bytes, 100);
  }

  /** An owner's only entry may be larger than a share, or the largest responses could never be served. */
  exceedsShare(owner: string, entries: number, bytes: number): boolean {
    const held = this.#owners.get(owner);
    return held !== undefined && held.entries + entries > 1 && this.#exceeds(held, entries, bytes, this.percent);
  }

  /** Negative amounts give back. */
  add(owner: string, entries: number, bytes: number): void {
    const held = getOrAdd(this.#owners, owner, () => ({ entries: 0, bytes: 0 }));
    for (const holding of [held, this.#total]) {
      holding.entries += entries;
      holding.bytes += bytes;
    }
    if (held.entries === 0) this.#owners.delete(owner);
  }

  #exceeds(held: Holding, entries: number, bytes: number, percent: number): boolean {
    return (
      (held.entries + entries) * 100 > this.bounds.entries * percent ||
      (held.bytes + bytes) * 100 > this.bounds.bytes * percent
    );
  }
}

export function overShare(what: string, limit: keyof Limits): CoapMessage {
  return unavailable(`too many ${what} for one peer (limits.coapPeerPercent of limits.${limit} or coapBufferBytes)`);
}
