import { setTimeout as sleep } from 'node:timers/promises';
import type { CoapMessage } from '../message.js';
import { ExpiringMap } from '../expiring-map.js';
import { type Context, unavailable } from './handler.js';
import { overShare, PeerShares } from './peer-shares.js';

export interface Transfer {
  /** Whose share it counts against. */
  readonly owner: string;
  /** The token of the latest block. */
  readonly token: string;
  /** The offset of the block that is due. */
  readonly next: number;
  /** The memory that it holds. */
  readonly bytes: number;
  /** The client is not expected to go on with it, so it holds back no other. */
  readonly isUnwanted?: boolean;
}

interface HeldTransfer<T> {
  readonly transfer: T;
  readonly keptAt: number;
}

const MOST_PER_KEY = 16;

/** A wait before looking again at something that announces no change. It grows with the time since `began`. */
export function pause(began = Infinity): Promise<void> {
  return sleep(Math.min(Math.max(10, (performance.now() - began) / 10), 500));
}

const FULL = unavailable('too many unfinished block-wise transfers (limits.coapTransfers, limits.coapBufferBytes)');
const OVER_SHARE = overShare('unfinished block-wise transfers', 'coapTransfers');

/**
 * The unfinished transfers of one direction, by operation key. A client that sends no Request-Tag can have several
 * under one key. They take turns, and where a block could still belong to two it is as a rule given to neither.
 */
export class Transfers<T extends Transfer> {
  readonly #store: ExpiringMap<readonly HeldTransfer<T>[]>;
  readonly #shares: PeerShares;
  #lastMovedAt = -Infinity;
  #wanted = 0;

  constructor(private readonly context: Context) {
    const { limits, timing } = context;
    const bounds = { entries: limits.coapTransfers, bytes: limits.coapBufferBytes };
    this.#store = new ExpiringMap(bounds, timing.transferLifetimeMs, (entries, key) => this.#count(key, entries, -1));
    this.#shares = new PeerShares(bounds, limits.coapPeerPercent);
  }

  of(key: string): T[] {
    return this.#entries(key).map(({ transfer }) => transfer);
  }

  /** Whether a transfer under `key`, or else under any key, has just moved. */
  isBusy(key?: string): boolean {
    const { transferTurnMs } = this.context.timing;
    if (key !== undefined) return this.movedWithin(transferTurnMs, key).length > 0;
    return this.#wanted > 0 && this.#lastMovedAt > performance.now() - transferTurnMs;
  }

  movedWithin(ms: number, key: string): T[] {
    const since = performance.now() - ms;
    return this.#entries(key).flatMap(({ transfer, keptAt }) =>
      keptAt > since && !transfer.isUnwanted ? transfer : [],
    );
  }

  /**
   * The transfer that a block continues. Of several, that is the latest one that is wanted, if `mayChoose` allows it
   * over each of the others.
   */
  continuedBy(key: string, token: string, offset: number, mayChoose: (latest: T, other: T) => boolean): T | undefined {
    const due = this.of(key).filter(({ next }) => next === offset);
    const byToken = due.filter((transfer) => transfer.token === token);
    if (byToken.length === 1) return byToken[0];
    const latest = due.findLast(({ isUnwanted }) => !isUnwanted) ?? due.at(-1);
    return latest && due.every((other) => other === latest || mayChoose(latest, other)) ? latest : undefined;
  }

  /** The refusal of a transfer for which there is no room. */
  screen(key: string, transfer: T, replaced?: T): CoapMessage | undefined {
    if (!this.#store.hasRoom(this.#charge(key, transfer) - (replaced ? this.#charge(key, replaced) : 0))) return FULL;
    const { owner, bytes } = transfer;
    return replaced?.owner === owner
      ? this.screenOwner(owner, 0, bytes - replaced.bytes)
      : this.screenOwner(owner, 1, key.length + bytes);
  }

  /** The refusal of a peer that is past its share, or would be with this much more. */
  screenOwner(owner: string, entries = 0, bytes = 0): CoapMessage | undefined {
    return this.#shares.exceedsShare(owner, entries, bytes) ? OVER_SHARE : undefined;
  }

  /** Swaps `replaced` for `transfer`, where either may be missing. With no room, the oldest transfers make way. */
  replace(key: string, replaced: T | undefined, transfer?: T): void {
    const entries = this.#entries(key).filter((entry) => entry.transfer !== replaced);
    if (transfer) entries.push({ transfer, keptAt: performance.now() });
    if (transfer && !transfer.isUnwanted) this.#lastMovedAt = performance.now();
    if (entries.length > MOST_PER_KEY) entries.shift();
    const charge = entries.reduce((sum, entry) => sum + this.#charge(key, entry.transfer), 0);
    if (entries.length > 0) this.#store.set(key, entries, charge);
    else this.drop(key);
    if (this.#store.get(key) === entries) this.#count(key, entries, 1);
  }

  drop(key: string): void {
    this.#store.delete(key);
  }

  clear(): void {
    this.#store.clear();
  }

  #entries(key: string): HeldTransfer<T>[] {
    const since = performance.now() - this.context.timing.transferLifetimeMs;
    return (this.#store.get(key) ?? []).filter(({ keptAt }) => keptAt > since);
  }

  #count(key: string, entries: readonly HeldTransfer<T>[], sign: 1 | -1): void {
    for (const { transfer } of entries) {
      this.#shares.add(transfer.owner, sign, sign * (key.length + transfer.bytes));
      if (!transfer.isUnwanted) this.#wanted += sign;
    }
  }

  #charge(key: string, { bytes }: T): number {
    return this.#store.charge(key.length + bytes);
  }
}
