import { attributesIn, membersOf, perform, refusal, withMembers } from '../operations.js';

/** tinyIoT at commit 832205f. */
export const tinyIoT = {
  name: 'tinyIoT',
  admin: 'CAdmin',
  cseBase: { rn: 'TinyIoT', ri: 'tinyiot', pi: '', csi: '/tinyiot' },
  subscriptions: { verifies: true, misaddressesVerification: true, tellsOfDeletion: 'nu' },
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
    // The resource itself counts as a level of its representation.
    const asRead = new URLSearchParams(query);
    if (query.get('rcn') === '4' && query.has('lvl')) asRead.set('lvl', query.get('lvl') - 1);
    const response = perform({ ...request, to, content, query: asRead }, resources);
    // A member that fails is dropped, and `fr` is the caller.
    const members = membersOf(response)?.filter(({ rsc }) => rsc < 4000);
    const asSent = (member) => ({ ...member, to: member.fr, fr: originator });
    return members ? withMembers(response, members.map(asSent)) : response;
  },
};

function withFraction(token) {
  return /^-?\d+$/.test(token) ? `${token}.0` : token;
}
