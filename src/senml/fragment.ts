import { BridgeError, quote } from '../base/error.js';
import type { Pack, ResolvedRecord } from './record.js';
import { resolveInPlace, type ResolveOptions } from './resolve.js';

/**
 * The Records that a fragment such as `rec=3-5,10,19-*` selects (RFC 8428, section 9), in the pack's order. They are
 * resolved, as they may depend on the base fields of Records that are left out. Positions past the end select nothing.
 *
 * @example
 * selectFragment([{ bn: 'd/', n: 'a', v: 1 }, { n: 'b', v: 2 }], 'rec=2'); // [{ n: 'd/b', v: 2 }]
 */
export function selectFragment(pack: Pack, fragment: string, options: ResolveOptions = {}): ResolvedRecord[] {
  const ranges = parseFragment(fragment).sort(([a], [b]) => a - b);
  const records = resolveInPlace(pack, options);
  let passed = 0;
  return ranges.flatMap(([first, last]) => {
    const start = Math.max(first - 1, passed);
    passed = Math.max(passed, last);
    return records.slice(start, last).filter((record) => record !== undefined);
  });
}

function parseFragment(fragment: string): [first: number, last: number][] {
  const fault = new BridgeError('malformed', `${quote(fragment)} is not a fragment such as "rec=3-5,10,19-*"`);
  const list = /^#?rec=(.+)$/.exec(fragment)?.[1];
  if (list === undefined) throw fault;
  return list.split(',').map((range) => {
    const [, from, to = from] = /^(\d+)(?:-(\d+|\*))?$/.exec(range) ?? [];
    const [first, last] = [Number(from), to === '*' ? Infinity : Number(to)];
    if (!(first >= 1 && last >= first)) throw fault;
    return [first, last];
  });
}
