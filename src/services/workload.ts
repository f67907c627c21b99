import { quote } from '../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../base/limits.js';
import type { WaitForPeers } from '../base/upstream.js';
import { refuseIfExpired, type Schedule } from '../translators/onem2m/schedule.js';
import type { Body, Request } from './service.js';

/** A body up to this size never waits. */
const LIGHT_BYTES = 1024;
/** Parsed, resolved and planned, a body takes up to a hundred times its size, and keeps that until it is answered. */
const MOST_BYTES = 2 ** 20;
/** A peer that answers sooner does not cost a body its turn, so a burst of large ones queues up and is not refused. */
const BRIEF_WAIT_MS = 50;

/** What one request holds. */
interface Share {
  bytes: number;
  /** Its exchanges with peers that are under way. */
  waits: number;
  timer?: NodeJS.Timeout;
  /** The peers that its bytes count against while it has stepped aside. */
  asideFor?: readonly string[];
}

/**
 * Bounds the bodies that are worked on at a time. The others wait as bytes, which their transports bound. A body that
 * waits for a peer steps aside, and meanwhile counts against a limit of that peer alone.
 */
export class Workload {
  private held = 0;
  private readonly aside = new Map<string, number>();
  private readonly waiting: { readonly bytes: number; readonly start: () => void }[] = [];

  constructor(private readonly options: LimitOptions = {}) {}

  /** Runs `answer` with a request whose body, once it has arrived, is given out only in its turn, and in time. */
  async run<T>(
    request: Request,
    answer: (request: Request, waitForPeers: WaitForPeers) => Promise<T>,
    schedule?: Schedule,
  ): Promise<T> {
    const share: Share = { bytes: 0, waits: 0 };
    const body: Body = {
      isEmpty: request.body.isEmpty,
      peek: (size) => request.body.peek(size),
      read: async () => {
        const bytes = await request.body.read();
        if (bytes.length > LIGHT_BYTES && share.bytes === 0) await this.take((share.bytes = bytes.length));
        refuseIfExpired(schedule);
        return bytes;
      },
    };
    try {
      return await answer({ ...request, body }, (peers, exchange) =>
        share.bytes === 0 ? exchange() : this.waitFor(peers, share, exchange),
      );
    } finally {
      if (share.bytes > 0) {
        // An exchange may outlive a request that has failed.
        this.stepBack(share);
        this.held -= share.bytes;
        share.bytes = 0;
        this.admit();
      }
    }
  }

  private async waitFor<T>(peers: readonly string[], share: Share, exchange: () => Promise<T>): Promise<T> {
    if (share.waits === 0) {
      const limit = limitOf(this.options, 'upstreamQueueBytes');
      const full = peers.find((peer) => (this.aside.get(peer) ?? -Infinity) + share.bytes > limit);
      if (full !== undefined) throw overLimit(`what waits for ${quote(full)}`, 'upstreamQueueBytes', limit);
      share.timer = setTimeout(() => this.stepAside(share, peers), BRIEF_WAIT_MS);
    }
    share.waits++;
    try {
      return await exchange();
    } finally {
      if (--share.waits === 0) this.stepBack(share);
    }
  }

  private stepAside(share: Share, peers: readonly string[]): void {
    share.asideFor = peers;
    this.move(peers, share.bytes);
    this.admit();
  }

  /** It does not wait for a new turn: its memory is in use, and is freed only by going on. */
  private stepBack(share: Share): void {
    clearTimeout(share.timer);
    if (share.asideFor) this.move(share.asideFor, -share.bytes);
    share.asideFor = undefined;
  }

  private move(peers: readonly string[], bytes: number): void {
    this.held -= bytes;
    for (const peer of peers) {
      const total = (this.aside.get(peer) ?? 0) + bytes;
      if (total > 0) this.aside.set(peer, total);
      else this.aside.delete(peer);
    }
  }

  private take(bytes: number): Promise<void> {
    return new Promise((start) => {
      this.waiting.push({ bytes, start });
      this.admit();
    });
  }

  /** In order, so that a large body is not passed over for ever. One alone may be of any size. */
  private admit(): void {
    for (let next; (next = this.waiting[0]) && (this.held === 0 || this.held + next.bytes <= MOST_BYTES);) {
      this.waiting.shift();
      this.held += next.bytes;
      // Not at once, or a long queue of requests that need no I/O would keep all others from the event loop.
      setImmediate(next.start);
    }
  }
}
