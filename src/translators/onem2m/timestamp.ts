import { FIRST_ABSOLUTE_TIME } from '../../senml/time.js';

// m2m:timestamp is ISO 8601's basic form in UTC, with an optional fraction after a comma (TS-0004, table 6.3.3-1).

const TIMESTAMP = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)(?:[,.](\d{1,9}))?Z?$/;

/** Seconds since the epoch, or undefined if the text is no timestamp. */
export function parseTimestamp(text: string): number | undefined {
  const [, year, month, day, hour, minute, second, fraction = ''] = TIMESTAMP.exec(text) ?? [];
  if (year === undefined || Number(hour) > 23 || Number(minute) > 59 || Number(second) > 59) return undefined;
  const date = new Date(0);
  date.setUTCFullYear(Number(year), Number(month) - 1, Number(day));
  // A Date takes February 30 for a day in March.
  if (date.getUTCMonth() !== Number(month) - 1) return undefined;
  return date.setUTCHours(Number(hour), Number(minute), Number(second)) / 1000 + Number(`0.${fraction}`);
}

/** When a resource was created, or NaN if its attributes do not say. */
export function createdAt({ ct }: { readonly ct?: unknown }): number {
  return (typeof ct === 'string' ? parseTimestamp(ct) : undefined) ?? NaN;
}

/** As `parseTimestamp`, for ISO 8601 in either form with its offset from UTC, such as 2016-05-09T16:16:56+09:00. */
export function parseOffsetTime(text: string): number | undefined {
  const [, local, sign, hours = 0, minutes = 0] = /^(.{15,29}?)(?:Z|([+-])([01]\d):?([0-5]\d)?)$/.exec(text) ?? [];
  const seconds = local === undefined ? undefined : parseTimestamp(local.replace(/[-:]/g, '').replace(' ', 'T'));
  const offset = (sign === '-' ? -60 : 60) * (Number(hours) * 60 + Number(minutes));
  return seconds === undefined ? undefined : seconds - offset;
}

/**
 * A SenML time as a person writes it: a number of seconds, an RFC 3339 time, or a date, which is in UTC. A date before
 * July 1978 stands for SenML's first absolute time, as it would else count from now. Digits such as 20260131
 * are none: as seconds they are months from now, so to delete up to that date would delete everything.
 */
export function parseTime(text: string): number | undefined {
  if (/^(19|20)/.test(text) && parseTimestamp(`${text}T000000`) !== undefined) return undefined;
  if (/^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text)) return Number(text);
  const seconds = parseOffsetTime(/^\d{4}-\d\d-\d\d$/.test(text) ? `${text}T00:00:00Z` : text.toUpperCase());
  return seconds === undefined ? undefined : Math.max(seconds, FIRST_ABSOLUTE_TIME);
}

/** Whether the time of an m2m:absRelTimestamp, which may be milliseconds from now, has come. */
export function hasPassed(time: unknown): boolean {
  const seconds = typeof time === 'string' ? parseTimestamp(time) : undefined;
  return seconds === undefined ? Number(time) <= 0 : seconds <= Date.now() / 1000;
}

/** To the microsecond, and with no fraction for a whole second. */
export function formatTimestamp(seconds: number): string {
  const microseconds = Math.round((seconds - Math.floor(seconds)) * 1e6);
  const whole = new Date((Math.floor(seconds) + Math.floor(microseconds / 1e6)) * 1000);
  const fraction = microseconds % 1e6 === 0 ? '' : `,${String(microseconds).padStart(6, '0')}`;
  return whole.toISOString().slice(0, -5).replace(/[-:]/g, '') + fraction;
}
