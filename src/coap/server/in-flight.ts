import type { Limits } from '../../base/limits.js';
import type { CoapMessage } from '../message.js';
import type { Exchange } from './exchange.js';
import { unavailable } from './handler.js';
import { overShare, PeerShares } from './peer-shares.js';

/** The room that one request takes. */
export interface Claim {
  /** Takes more, or gives the refusal. What is `unavoidable` is never refused. */
  grow(bytes: number, unavoidable?: boolean): CoapMessage | undefined;
  release(): void;
}

const FULL = unavailable('too many requests at once (limits.coapRequests, limits.coapBufferBytes)');
const OVER_SHARE = overShare('requests at once', 'coapRequests');

/** The requests being answered. */
export class InFlight {
  readonly #shares: PeerShares;

  constructor({ coapRequests, coapBufferBytes, coapPeerPercent }: Limits) {
    this.#shares = new PeerShares({ entries: coapRequests, bytes: coapBufferBytes }, coapPeerPercent);
  }

  get size(): number {
    return this.#shares.size;
  }

  /** Room for a request, or its refusal. */
  admit({ owner, weight }: Pick<Exchange, 'owner' | 'weight'>): Claim | CoapMessage {
    const refusal = this.#screen(owner, 1, weight);
    if (refusal) return refusal;
    this.#shares.add(owner, 1, weight);
    let held = weight;
    return {
      grow: (bytes, unavoidable) => {
        const noRoom = unavoidable ? undefined : this.#screen(owner, 0, bytes);
        if (noRoom) return noRoom;
        this.#shares.add(owner, 0, bytes);
        held += bytes;
        return undefined;
      },
      release: () => this.#shares.add(owner, -1, -held),
    };
  }

  #screen(owner: string, entries: number, bytes: number): CoapMessage | undefined {
    if (this.#shares.exceedsTotal(entries, bytes)) return FULL;
    return this.#shares.exceedsShare(owner, entries, bytes) ? OVER_SHARE : undefined;
  }
}
