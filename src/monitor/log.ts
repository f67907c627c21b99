import pino, { type Logger } from 'pino';
import type { LogLevel } from '../config/config.js';

const STANDARD_ERROR = 2;
/** Lines wait for this many bytes, or for the flush, so that a busy bridge does not make a system call for each. */
const BATCH_BYTES = 8192;
const FLUSH_MS = 100;
/** Lines are dropped beyond this, where nothing reads them. */
const MOST_BYTES = 16 * 2 ** 20;

export interface Log {
  readonly logger: Logger;
  close(): Promise<void>;
}

/** One JSON object a line, on standard error. */
export function openLog(level: LogLevel): Log {
  const destination = pino.destination({
    fd: STANDARD_ERROR,
    sync: false,
    minLength: BATCH_BYTES,
    maxLength: MOST_BYTES,
  });
  const timer = setInterval(() => destination.flush(), FLUSH_MS).unref();
  const formatters = { level: (label: string) => ({ level: label }) };
  return {
    logger: pino({ level, formatters, base: undefined, serializers: { err: describe } }, destination),
    close() {
      clearInterval(timer);
      return new Promise((resolve) => destination.flush(() => resolve()));
    },
  };
}

/** Only the stack: a library's error may hold its connection settings or a request's headers. */
function describe(error: unknown): object {
  if (!(error instanceof Error)) return { message: String(error) };
  return {
    message: error.message,
    stack: error.stack,
    cause: error.cause === undefined ? undefined : describe(error.cause),
  };
}
