import { refuseIfExpired, type Schedule } from '../translators/onem2m/schedule.js';
import type { Body, Request } from './service.js';

/** A body up to this size never waits. */
const LIGHT_BYTES = 1024;
/** Parsed, resolved and planned, a body takes up to a hundred times its size, and keeps that until it is answered. */
const MOST_BYTES = 2 ** 20;

/** Bounds the bodies that are worked on at a time. The others wait as bytes, which their transports bound. */
export class Workload {
  private held = 0;
  private readonly waiting: { readonly bytes: number; readonly start: () => void }[] = [];

  /** Runs `answer` with a request whose body, once it has arrived, is given out only in its turn, and in time. */
  async run<T>(request: Request, schedule: Schedule | undefined, answer: (request: Request) => Promise<T>): Promise<T> {
    let taken = 0;
    const body: Body = {
      peek: (size) => request.body.peek(size),
      read: async () => {
        const bytes = await request.body.read();
        if (bytes.length > LIGHT_BYTES && taken === 0) await this.take((taken = bytes.length));
        refuseIfExpired(schedule);
        return bytes;
      },
    };
    try {
      return await answer({ ...request, body });
    } finally {
      this.held -= taken;
      if (taken > 0) this.admit();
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
