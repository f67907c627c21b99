import { attributesIn, membersOf, perform } from '../operations.js';

const CSE_ID = '/in-cse';
const REASONS = { 4000: 'Malformed URI', 4004: 'Resource not found', 4103: 'Unknown or unauthorized originator' };
const HTTP_STATUS = { 4000: 400, 4004: 404, 4103: 403 };
const LISTS = ['lbl', 'acpi', 'mid', 'poa', 'nu', 'net', 'acr', 'acor', 'm2m:rsp'];

/** Eclipse OM2M 1.4. The real one also mixes up the instances of one second. */
export const om2m = {
  name: 'OM2M',
  admin: 'admin:admin',
  cseBase: { rn: 'in-name', ri: 'in-cse', csi: CSE_ID },
  subscriptions: { verifies: true, tellsOfDeletion: 'su' },
  /** It heeds neither `ofst` nor `lim`. */
  page: (children) => children,
  resourceId: (ty, serial) => `${{ 1: 'acp', 3: 'cnt', 4: 'cin', 9: 'grp', 23: 'sub' }[ty] ?? 'res'}-${serial}`,
  hasWholeSeconds: true,

  serve(request, resources) {
    const { method, to, originator } = request;
    if (request.fragment !== undefined) return { status: 500, body: '' };
    const fault = faultOf(request, resources);
    if (fault) return inPlainText(fault);
    const content = request.content && asStored(request.content, resources);
    const response = perform({ ...request, to: to.replace(/\/$/, ''), content }, resources);
    if (response.rsc in REASONS) return inPlainText(response.rsc);

    let { pc } = response;
    // An UPDATE is answered with the modified attributes alone.
    if (method === 'PUT' && response.rsc === 2004 && pc) {
      const [[root, { lt, st }]] = Object.entries(pc);
      pc = { [root]: { lt, st, ...attributesIn(request.content) } };
    }
    const members = membersOf(response)?.map(({ rsc, rqi, pc: own }) => ({
      'm2m:rsc': rsc,
      'm2m:rqi': rqi,
      'm2m:pc': REASONS[rsc] ?? own,
      'm2m:to': originator,
      'm2m:fr': CSE_ID,
    }));
    return { ...response, pc: asSent(members ? { 'm2m:agr': { 'm2m:rsp': members } } : pc) };
  },
};

/** An address is the CSEBase's name with a path, or something that looks like a resource ID with nothing after it. */
function faultOf({ to, method, originator }, resources) {
  if (to.startsWith('//') && !to.startsWith('//om2m.org/')) return 4004;
  const [first = 'in-name', ...rest] = to
    .replace(/^(\/\/om2m\.org)?\/in-cse\/?/, '')
    .split('/')
    .filter(Boolean);
  if (first !== 'in-name' && (rest.length > 0 || !/^(C|[a-z]+-\d)/.test(first))) return 4000;
  const isBase = resources.find(to).resource === resources.base;
  return isBase && method === 'GET' && originator !== om2m.admin ? 4103 : undefined;
}

function inPlainText(rsc) {
  return {
    rsc,
    status: HTTP_STATUS[rsc],
    headers: { 'X-M2M-RSC': rsc, 'Content-Type': 'text/plain' },
    body: REASONS[rsc],
  };
}

/** Null, `[]` and `dgt` are ignored, `con` is text, and labels take the order in which the CSE first saw them. */
function asStored(content, resources) {
  const [[root, given]] = Object.entries(content);
  const isKept = ([name, value]) => name !== 'dgt' && value !== null && !(Array.isArray(value) && value.length === 0);
  const attributes = Object.fromEntries(Object.entries(given).filter(isKept));
  if ('con' in attributes) attributes.con = typeof attributes.con === 'object' ? '' : String(attributes.con);
  if ('lbl' in attributes) {
    const labels = [attributes.lbl].flat();
    resources.labels = [...new Set([...(resources.labels ?? []), ...labels])];
    attributes.lbl = resources.labels.filter((label) => labels.includes(label));
  }
  for (const name of ['acpi', 'mid']) if (name in attributes) attributes[name] = [attributes[name]].flat();
  return { [root]: attributes };
}

/** IDs are SP-relative, but the CSE-ID is not, and a list of one item is that item. */
function asSent(value, name = '') {
  if (Array.isArray(value))
    return value.length === 1 && LISTS.includes(name) ? asSent(value[0]) : value.map((item) => asSent(item));
  if (value && typeof value === 'object')
    return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, asSent(each, key)]));
  if (name === 'csi') return value.slice(1);
  if (name === 'ri' || name === 'pi') return value === 'in-cse' ? CSE_ID : `${CSE_ID}/${value}`;
  return value;
}
