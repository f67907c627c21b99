/** RFC 8428, section 4.5.3: smaller times count from now. */
export const FIRST_ABSOLUTE_TIME = 2 ** 28;

/**
 * Times closer than this many seconds are equal, because `bt + t` is inexact. It is just short of a microsecond: a
 * double holds today's times to 0.24 µs, and a CSE's stamps that are one microsecond apart must stay apart.
 */
export const TIME_TOLERANCE = 0.9e-6;

export function sameTime(a: number, b: number): boolean {
  return Math.abs(a - b) < TIME_TOLERANCE;
}
