import { attributesIn, keepOnly, membersOf, perform, refusal, withMembers } from '../operations.js';
import { acmePage } from '../paging.js';

/** Attributes that a resource may lack, and that ACME still lets a partial retrieve name. */
const OPTIONAL = ['acpi', 'lbl', 'et', 'mni', 'mbs', 'poa'];

/** ACME 2026.05.1. */
export const acme = {
  name: 'ACME',
  admin: 'CAdmin',
  cseBase: { rn: 'cse-in', ri: 'id-in', pi: '', csi: '/id-in', spi: '//acme.example.com' },
  subscriptions: { verifies: true, tellsOfDeletion: 'su' },
  page: acmePage,
  resourceId: (ty, serial) => `resource${ty}x${serial}`,

  serve(request, resources) {
    const response = check(request) ?? withAttributeList(request, resources);
    return /xml|senml/.test(request.headers.accept ?? '') ? { rsc: response.rsc } : response;
  },
};

function check({ method, headers, to, content }) {
  const { lbl, cni } = attributesIn(content);
  if (!headers['x-m2m-ri']) return refusal(4000, 'the request identifier is missing');
  if (!headers['x-m2m-rvi']) return refusal(4001, 'release 1 is not supported');
  if (/^(\/\/[^/]+)?\/[^/]+$/.test(to)) return refusal(4000, 'the address is too short');
  if (to.endsWith('/')) return refusal(4000, 'the last segment is empty');
  if (method === 'GET' && content && !content['m2m:atrl']) return refusal(4000, 'the content is no m2m:atrl');
  if (method === 'PUT' && (lbl?.length === 0 || cni !== undefined)) return refusal(4000, 'an attribute is invalid');
}

function withAttributeList(request, resources) {
  const { method, to, fragment, query, content } = request;
  const inQuery = query.getAll('atrl').flatMap((list) => list.split(' ').filter(Boolean));
  const names = fragment === undefined ? (content?.['m2m:atrl'] ?? inQuery) : [fragment];
  if (names.length === 0) return method === 'PUT' ? update(request, resources) : whole(request, resources);
  if (method !== 'GET' || query.has('fu') || (query.get('rcn') ?? '1') !== '1') {
    return refusal(4000, 'only a plain RETRIEVE can be partial');
  }

  const virtual = /\/(la|ol|fopt)$/.exec(to)?.[1];
  // One name takes another way through ACME than several do, which knows fewer addresses.
  if (names.length === 1) {
    if (/^(-|\/\/)|fopt\//.test(to) || (virtual && !to.includes('cse-in'))) return refusal(4004, 'no such resource');
    if (virtual === 'fopt') return refusal(4000, 'no such attribute');
    if (virtual) return { rsc: 2000, pc: { [`m2m:${virtual}`]: {} } };
  }
  const response = whole({ ...request, attributes: names }, resources);
  if (response.rsc !== 2000 || virtual === 'la' || virtual === 'ol') return response;
  const isKnown = (name) => virtual || name in attributesIn(response.pc) || OPTIONAL.includes(name);
  return names.every(isKnown) ? keepOnly(names, response) : refusal(4000, 'no such attribute');
}

/** Members and policies are stored by their IDs. Whoever may not read the whole resource gets back what was sent. */
function update(request, resources) {
  const [[root, given] = []] = Object.entries(request.content ?? {});
  const idOf = (address) => resources.find(address).resource?.attributes.ri ?? address;
  const lists = ['mid', 'acpi'].filter((name) => Array.isArray(given?.[name]));
  const byId = Object.fromEntries(lists.map((name) => [name, [...new Set(given[name].map(idOf))]]));
  const mayReadAll = perform({ ...request, method: 'GET' }, resources).rsc === 2000;
  const content = root && { [root]: { ...given, ...byId } };
  const response = whole({ ...request, content }, resources);
  return response.rsc === 2004 && !mayReadAll ? { ...response, pc: content } : response;
}

/** A fan-out fails with its first member that does, and never says which member a response is from. */
function whole(request, resources) {
  const response = perform(request, resources);
  const members = membersOf(response)?.map((member) => ({ ...member, fr: undefined }));
  return members ? (members.find(({ rsc }) => rsc >= 4000) ?? withMembers(response, members)) : response;
}
