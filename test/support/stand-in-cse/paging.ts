// How each real CSE chooses among a resource's direct children, for `rcn=4`. A profile's `page` is one of these.

const numberIn = (query, name, otherwise) => Number(query.get(name) ?? otherwise);
const byName = (a, b) => (a.attributes.rn < b.attributes.rn ? -1 : 1);

/** `ofst` starts at 1, and a container's `la` and `ol` take the first two places. */
export function acmePage(children, query, parent) {
  const virtual = 'cni' in parent.attributes ? [undefined, undefined] : [];
  const start = numberIn(query, 'ofst', 1) - 1;
  return [...virtual, ...children].slice(start, start + numberIn(query, 'lim', Infinity)).filter(Boolean);
}

/** 150 unless `lim` says otherwise, no instances after an `ofst`, and nothing but instances on the first level. */
export function tinyIoTPage(children, query) {
  const others = numberIn(query, 'lvl', Infinity) > 1 ? children.filter((child) => !child.isInstance) : [];
  const skipped = numberIn(query, 'ofst', 0);
  const instances = skipped > 0 ? [] : children.filter((child) => child.isInstance);
  return [...others.slice(skipped), ...instances].slice(0, numberIn(query, 'lim', 150));
}

/** By name, skipping `ofst`, and 2,000 at most. */
export function mobius2Page(children, query) {
  const skipped = numberIn(query, 'ofst', 0);
  return children.toSorted(byName).slice(skipped, skipped + Math.min(numberIn(query, 'lim', Infinity), 2000));
}

/** `ofst` and `lim` choose among the first 200 of each type that meet the conditions on `ct` and `st`. */
export function mobius4Page(children, query) {
  const [after, before] = [query.get('cra') ?? '', query.get('crb') ?? '~'];
  const [above, below] = [numberIn(query, 'stb', -1), numberIn(query, 'sts', Infinity)];
  const meets = ({ attributes: { ct, st = 0 } }) => ct > after && ct < before && st > above && st < below;
  const matching = children.filter(meets).toSorted(byName);
  const roots = [...new Set(matching.map(({ root }) => root))];
  const fetched = roots.flatMap((each) => matching.filter(({ root }) => root === each).slice(0, 200));
  const skipped = numberIn(query, 'ofst', 0);
  return fetched.slice(skipped, skipped + numberIn(query, 'lim', 200));
}
