import { settlesWithin } from '../base/concurrency.js';
import { limitOf, type LimitOptions } from '../base/limits.js';

/**
 * Bounds the messages of one connection that are being answered, by `limits.messagesInFlight` and, in bytes, by
 * `limits.messageBytes`. The transport reads no further while one waits here, so the sender holds the rest.
 */
export class InFlight {
  private readonly running = new Set<Promise<void>>();
  private readonly waiting: (() => boolean)[] = [];
  private bytes = 0;

  constructor(private readonly options: LimitOptions & { readonly onError: (error: unknown) => void }) {}

  get isFull(): boolean {
    return this.waiting.length > 0;
  }

  /** Starts `answer` in its turn, and resolves as soon as it has started. */
  admit(bytes: number, answer: () => Promise<void>): Promise<void> {
    return new Promise((resolve) => {
      const tryToStart = (): boolean => {
        if (!this.hasRoomFor(bytes)) return false;
        this.start(bytes, answer);
        resolve();
        return true;
      };
      if (this.isFull || !tryToStart()) this.waiting.push(tryToStart);
    });
  }

  /** Waits up to `waitMs` for all that has been admitted. */
  async finish(waitMs: number): Promise<void> {
    const all = async (): Promise<void> => {
      while (this.running.size > 0) await Promise.all(this.running);
    };
    await settlesWithin(waitMs, all());
  }

  private hasRoomFor(bytes: number): boolean {
    const { size } = this.running;
    if (size === 0) return true;
    return (
      size < limitOf(this.options, 'messagesInFlight') && this.bytes + bytes <= limitOf(this.options, 'messageBytes')
    );
  }

  private start(bytes: number, answer: () => Promise<void>): void {
    this.bytes += bytes;
    const run = answer()
      .catch(this.options.onError)
      .then(() => {
        this.bytes -= bytes;
        this.running.delete(run);
        while (this.waiting[0]?.()) this.waiting.shift();
      });
    this.running.add(run);
  }
}

/** Runs the tasks that have the same key one after the other, and the others side by side. */
export class Sequences {
  private readonly latest = new Map<string, Promise<unknown>>();

  async run<T>(key: string, task: () => Promise<T>): Promise<T> {
    const result = this.latest.get(key)?.then(task, task) ?? task();
    this.latest.set(key, result);
    try {
      return await result;
    } finally {
      if (this.latest.get(key) === result) this.latest.delete(key);
    }
  }
}
