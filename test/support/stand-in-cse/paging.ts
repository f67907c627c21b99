// How each real CSE chooses among a resource's direct children, for `rcn=4`. A profile's `page` is one of these.

const numberIn = (query, name, otherwise) => Number(query.get(name) ?? otherwise);
const byName = (a, b) => (a.attributes.rn < b.attributes.rn ? -1 : 1);

/** The conditions on `ct` and `lbl`, as the specification has them. */
function meetsTimeAndLabels({ attributes: { ct, lbl = [] } }, query) {
  const labels = query.get('lbl')?.split(' ');
  return (
    ct > (query.get('cra') ?? '') &&
    ct < (query.get('crb') ?? '~') &&
    (labels?.some((each) => lbl.includes(each)) ?? true)
  );
}

const isBetween = ({ attributes: { st = 0 } }, query, above, below) =>
  st > numberIn(query, above, -1) && st < numberIn(query, below, Infinity);

/** `ofst` starts at 1, and a container's `la` and `ol` take the first two places. Conditions come after that, with `stb` and `sts` swapped. */
export function acmePage(children, query, parent) {
  const virtual = 'cni' in parent.attributes ? [undefined, undefined] : [];
  const start = numberIn(query, 'ofst', 1) - 1;
  return [...virtual, ...children]
    .slice(start, start + numberIn(query, 'lim', Infinity))
    .filter(Boolean)
    .filter((child) => meetsTimeAndLabels(child, query) && isBetween(child, query, 'sts', 'stb'))
    .filter(({ attributes: { dgt, ct } }) => query.get('aq') !== '(> dgt ct)' || dgt > ct);
}

/** 150 unless `lim` says otherwise, no instances after an `ofst`, and nothing but instances on the first level. */
export function tinyIoTPage(all, query) {
  // No instance meets `stb`.
  const children = all.filter((child) => meetsTimeAndLabels(child, query) && !(child.isInstance && query.has('stb')));
  const others = numberIn(query, 'lvl', Infinity) > 1 ? children.filter((child) => !child.isInstance) : [];
  const skipped = numberIn(query, 'ofst', 0);
  const instances = skipped > 0 ? [] : children.filter((child) => child.isInstance);
  return [...others.slice(skipped), ...instances].slice(0, numberIn(query, 'lim', 150));
}

/** By name, skipping `ofst`, and 2,000 at most. `cra` and `stb` are inclusive, and no label is found. */
export function mobius2Page(children, query) {
  const skipped = numberIn(query, 'ofst', 0);
  const meets = ({ attributes: { ct, st = 0 } }) =>
    ct >= (query.get('cra') ?? '') &&
    ct < (query.get('crb') ?? '~') &&
    st >= numberIn(query, 'stb', 0) &&
    st < numberIn(query, 'sts', Infinity) &&
    !query.has('lbl');
  return children
    .filter(meets)
    .toSorted(byName)
    .slice(skipped, skipped + Math.min(numberIn(query, 'lim', Infinity), 2000));
}

/** `ofst` and `lim` choose among the first 200 of each type that meet the conditions on `ct`, `st` and `lbl`. */
export function mobius4Page(children, query) {
  const meets = (child) => meetsTimeAndLabels(child, query) && isBetween(child, query, 'stb', 'sts');
  const matching = children.filter(meets).toSorted(byName);
  const roots = [...new Set(matching.map(({ root }) => root))];
  const fetched = roots.flatMap((each) => matching.filter(({ root }) => root === each).slice(0, 200));
  const skipped = numberIn(query, 'ofst', 0);
  return fetched.slice(skipped, skipped + numberIn(query, 'lim', 200));
}
