import type { SenmlRecord } from '../../senml/record.js';

export const DRY_RUN = 'dry-run';

/** A Target Pack on a server. */
export interface Remote {
  fetch(pack: SenmlRecord[]): Promise<SenmlRecord[]>;
  patch(pack: SenmlRecord[]): Promise<void>;
  /** Adds readings to their histories, or in a dry run only has the server check them. */
  append(pack: SenmlRecord[], options?: { isDryRun?: boolean }): Promise<void>;
  /** The result of a Fetch, and each later one, until the server ends the observation or `signal` aborts. */
  watch(pack: SenmlRecord[], signal: AbortSignal): AsyncIterable<SenmlRecord[]>;
  close(): Promise<void>;
}

export function isUrl(target: string): boolean {
  return /^[a-z][a-z+]+:\/\//i.test(target);
}

export function withQuery(url: string, items: readonly string[]): string {
  return items.length === 0
    ? url
    : url.replace(/#|$/, (end) => (url.includes('?') ? '&' : '?') + items.join('&') + end);
}
