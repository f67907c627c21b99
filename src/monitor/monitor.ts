import type { LogLevel } from '../config/config.js';
import type { Answered } from '../services/service.js';
import type { Log } from './log.js';
import { Metrics } from './metrics.js';

/** Where a bridge tells of what it does: its log, if it keeps one, and its metrics. */
export class Monitor {
  readonly metrics = new Metrics();

  private constructor(
    private readonly log: Log | undefined,
    private readonly listener: ((error: unknown) => void) | undefined,
  ) {}

  static async open(level: LogLevel = 'silent', onError?: (error: unknown) => void): Promise<Monitor> {
    return new Monitor(level === 'silent' ? undefined : (await import('./log.js')).openLog(level), onError);
  }

  readonly onAnswer = (answered: Answered): void => {
    this.metrics.count(answered);
    this.log?.logger[String(answered.status).startsWith('5') ? 'warn' : 'info'](answered, 'request');
  };

  readonly onNotice = (message: string): void => this.log?.logger.info(message);

  /** For what an operator should look into. */
  readonly onWarning = (message: string): void => this.log?.logger.warn(message);

  /** For a failure that is the bridge's own fault. */
  readonly onError = (error: unknown, requestId?: string): void => {
    this.log?.logger.error({ err: error, requestId }, 'internal error');
    if (this.listener) this.listener(error);
    else if (!this.log) console.error(error);
  };

  async close(): Promise<void> {
    await this.log?.close();
  }
}
