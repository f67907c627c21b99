import fc from 'fast-check';

export const T0 = 1_700_000_000;
export const SENML = { 'Content-Type': 'application/senml+json' };

export const post = (bridge, target, body, headers = {}) =>
  bridge.send(target, { method: 'POST', body, headers: { ...SENML, ...headers } });

export const series = (n, count, start = T0, step = 1) =>
  Array.from({ length: count }, (_, index) => ({ n, t: start + index * step, v: index }));

/** What a range must give, worked out from all Records in the plainest way. */
export function filteredBy({ from = -Infinity, to = Infinity, last = Infinity }, all) {
  const within = all.filter(({ t }) => t === undefined || (t >= from && t < to));
  const isNewer = (other, at, { n, t }, index) => other.n === n && (other.t > t || (other.t === t && at > index));
  return within.filter(
    (record, index) =>
      record.t === undefined || within.filter((other, at) => isNewer(other, at, record, index)).length < last,
  );
}

/** Ranges whose ends come from `time`. */
export const rangesOf = (time, mostLast = 6) =>
  fc.record({ from: time, to: time, last: fc.nat(mostLast) }, { requiredKeys: [] });
