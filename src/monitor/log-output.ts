import { createWriteStream } from 'node:fs';
import type { Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';

/** Lines wait for this much text, or for this long, so that a busy bridge does not make a system call for each. */
const BATCH_LENGTH = 8192;
const FLUSH_MS = 100;
/** Lines are dropped beyond this, where nothing reads them. */
const MOST_LENGTH = 16 * 2 ** 20;
/** At the end, a reader that takes nothing for this long is given up. */
const PATIENCE_MS = 2000;

/** Node never waits for a pipe, but it does for a terminal, whose user may have paused it. */
export function standardError(): Writable {
  return process.stderr.isTTY ? createWriteStream('', { fd: process.stderr.fd, autoClose: false }) : process.stderr;
}

/** Takes a log's lines to a stream, and never waits for whoever reads that. */
export class LogOutput {
  /** What the stream has yet to be given. It gets one batch at a time, so that a slow reader's progress shows. */
  private readonly batches: string[] = [];
  private length = 0;
  private dropped = 0;
  private writing: Promise<void> | undefined;
  private readonly timer = setInterval(() => this.flush(), FLUSH_MS).unref();

  /** `onGap` hears how many lines were dropped, once there is room to say so. */
  constructor(
    private readonly stream: Writable,
    private readonly onGap: (lines: number) => void,
  ) {
    stream.on('error', this.ignore);
    process.on('exit', this.writeRest);
  }

  write(line: string): void {
    if (this.length + line.length > MOST_LENGTH) {
      this.dropped++;
      return;
    }
    this.length += line.length;
    const last = this.batches.at(-1);
    if (last !== undefined && last.length < BATCH_LENGTH) this.batches[this.batches.length - 1] = last + line;
    else this.batches.push(line);
    if (this.batches.length > 1) this.flush();
  }

  /** Resolves when all lines are out, or their reader has stopped. */
  async close(): Promise<void> {
    clearInterval(this.timer);
    process.off('exit', this.writeRest);
    this.flush();
    while (this.writing) {
      const hasStopped = await Promise.race([this.writing, sleep(PATIENCE_MS, true, { ref: false })]);
      if (hasStopped) return;
    }
    // A stream tells of an error after it has called back.
    setImmediate(() => this.stream.off('error', this.ignore));
  }

  private flush(): void {
    const batch = this.writing ? undefined : this.batches.shift();
    if (batch === undefined) return;
    this.writing = new Promise((written) => this.stream.write(batch, written)).then(() => {
      this.writing = undefined;
      this.length -= batch.length;
      if (this.dropped > 0 && this.length < MOST_LENGTH / 2) {
        this.onGap(this.dropped);
        this.dropped = 0;
      }
      this.flush();
    });
  }

  /** For a process that ends without closing its bridge, as in a crash. */
  private readonly writeRest = (): void => {
    if (this.batches.length > 0) this.stream.write(this.batches.join(''));
  };

  /** A reader that has left, or a full disk, is no reason to stop serving. */
  private readonly ignore = (): void => undefined;
}
