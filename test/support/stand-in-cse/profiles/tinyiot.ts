import { attributesIn, membersOf, perform, refusal, withMembers } from '../operations.js';
import { tinyIoTPage } from '../paging.js';

/** tinyIoT at commit 832205f. */
export const tinyIoT = {
  name: 'tinyIoT',
  admin: 'CAdmin',
  cseBase: { rn: 'TinyIoT', ri: 'tinyiot', pi: '', csi: '/tinyiot' },
  subscriptions: { verifies: true, misaddressesVerification: true, tellsOfDeletion: 'nu' },
  page: tinyIoTPage,
  resourceId: (ty, serial) => `${ty}-20261220T003954,${serial}`,
  /** Every integer has a fraction. */
  stringify: (content) => JSON.stringify(content).replace(/"(?:[^"\\]|\\.)*"|-?[\d.]+/g, withFraction),

  serve(request, resources) {
    const { headers, method, ty, query, originator } = request;
    const to = request.to.replace(/\/$/, '');
    const { resource } = resources.find(to);
    const isVirtualBelowId = /^[^/]+\/(la|ol|fopt)\b/.test(to);
    if (!headers['x-m2m-rvi']) return refusal(4000, 'the release is missing');
    if (to.startsWith('//') && !to.startsWith('//tinyiot.example.com/')) return refusal(4004, 'another provider');
    if (!resource || request.fragment !== undefined || request.target.includes('#') || isVirtualBelowId) {
      return refusal(4004, 'no such resource');
    }
    if (query.has('atrl')) return refusal(4000, 'atrl is not supported');
    if (resource === resources.base && method === 'GET' && originator !== this.admin)
      return refusal(4103, 'no privilege');
    if (query.get('fu') === '1' && originator !== this.admin) return { rsc: 2000, pc: { 'm2m:uril': [] } };

    let { content } = request;
    if (method === 'POST' && ty === 4) {
      const instance = attributesIn(content);
      if (typeof instance.con !== 'string' || 'dgt' in instance) return refusal(4000, 'an attribute is invalid');
      content = { 'm2m:cin': { ...instance, con: instance.con.replace(/\P{ASCII}/gu, '') } };
    }
    const response = withStaleLatest({ ...request, to, content }, resource, resources);
    // A member that fails is dropped, and `fr` is the caller.
    const members = membersOf(response)?.filter(({ rsc }) => rsc < 4000);
    const asSent = (member) => ({ ...member, to: member.fr, fr: originator });
    return members ? withMembers(response, members.map(asSent)) : response;
  },
};

/** The latest instance, once deleted by its name, is still `la`, until another comes or `la` is deleted too. */
function withStaleLatest(request, resource, resources) {
  const { method, to } = request;
  const { parent } = resource;
  if (to.endsWith('/la') && parent?.staleLatest) {
    const pc = parent.staleLatest.content();
    if (method === 'DELETE') parent.staleLatest = undefined;
    return method === 'DELETE' ? { rsc: 2002 } : { rsc: 2000, pc };
  }
  const wasLatest = method === 'DELETE' && !to.endsWith('/la') && resource === parent?.instances.at(-1);
  const response = perform(request, resources);
  if (wasLatest && response.rsc === 2002 && parent.instances.length > 0) parent.staleLatest = resource;
  if (response.rsc === 2001) resource.staleLatest = undefined;
  return response;
}

function withFraction(token) {
  return /^-?\d+$/.test(token) ? `${token}.0` : token;
}
