import { attributesIn, keepOnly, membersOf, perform, refusal, withMembers } from '../operations.js';
import { mobius2Page } from '../paging.js';

/** Mobius 2.5.15. The real one finds `la` with a query only at times; this one never does. */
export const mobius2 = {
  name: 'Mobius 2',
  admin: 'Sponde',
  cseBase: { rn: 'Mobius', ri: '5-20261220003921195995', pi: null, csi: '/Mobius2' },
  subscriptions: { longestSubscriberUri: 45 },
  page: mobius2Page,
  resourceId: (ty, serial) => `${ty}-20261220004001${serial}`,
  hasWholeSeconds: true,
  isOpenByDefault: true,

  serve(request, resources) {
    const { method, query, headers, target } = request;
    const fragment = request.fragment ?? target.split('#')[1];
    const to = understood(request, resources);
    const { dgt, cni } = attributesIn(request.content);
    if (!headers['x-m2m-ri']) return refusal(4000, 'the request identifier is missing');
    if (to === undefined) return refusal(4004, 'no such resource');
    if (['8', '9'].includes(query.get('rcn'))) return refusal(4000, 'the result content is not supported');
    if (dgt !== undefined || cni !== undefined) return refusal(4000, 'an attribute is invalid');

    // It takes no notice of `atrl`, not even on a DELETE.
    const before = resources.find(to).resource;
    const response = perform({ ...request, to, content: withParsedContent(request.content) }, resources);
    if (response.rsc === 2002) return { ...response, pc: before.content() };
    if (method !== 'GET' || response.rsc !== 2000) return response;
    if (fragment !== undefined) return keepOnly([fragment], response);
    if (query.get('rcn') === '4') return { rsc: 2000, pc: flatList(before, query) };
    const members = membersOf(response)?.map((member) => ({ ...member, rsc: String(member.rsc) }));
    return members ? withMembers(response, members) : response;
  },
};

/** The address that Mobius takes a request to have. It ignores what it cannot read after a resource ID. */
function understood({ to, query }, resources) {
  const [first, ...rest] = to.split('/');
  const endsInVirtual = /\/(la|ol|fopt)$/.test(to);
  if (rest.length > 0 && resources.byId.has(first)) {
    if (rest[0] === 'fopt' && rest.length > 1) return undefined;
    return endsInVirtual && query.size === 0 ? to : first;
  }
  return /(^|\/)-(\/|$)|fopt\//.test(to) || (endsInVirtual && query.size > 0) ? undefined : to;
}

/** Descendants come without the resource itself, last name first, in one list for each type. */
function flatList(resource, query) {
  const lists = {};
  for (const each of mobius2Page(resource.descendants(Number(query.get('lvl') ?? Infinity)), query).reverse())
    (lists[each.root] ??= []).push({ ...each.attributes });
  return { 'm2m:rsp': lists };
}

/** A `con` becomes text, and text that looks like JSON is parsed. */
function withParsedContent(content) {
  const instance = content?.['m2m:cin'];
  if (instance && typeof instance.con !== 'object') content = { 'm2m:cin': { ...instance, con: String(instance.con) } };
  try {
    return /^[[{]/.test(instance?.con) ? { 'm2m:cin': { ...instance, con: JSON.parse(instance.con) } } : content;
  } catch {
    return content;
  }
}
