import pino, { type Logger } from 'pino';
import type { LogLevel } from '../config/config.js';
import { LogOutput, standardError } from './log-output.js';

export interface Log {
  readonly logger: Logger;
  close(): Promise<void>;
}

/** One JSON object a line, on standard error. */
export function openLog(level: LogLevel): Log {
  const output = new LogOutput(standardError(), (lines) => logger.error({ lines }, 'log lines dropped'));
  const formatters = { level: (label: string) => ({ level: label }) };
  const logger: Logger = pino({ level, formatters, base: undefined, serializers: { err: describe } }, output);
  return { logger, close: () => output.close() };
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
