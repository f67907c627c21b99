// What a CSE without faults, and without partial retrieve, does. Each profile wraps this in the ways of a real one.

const READ_ONLY = ['rn', 'ri', 'pi', 'ty', 'ct', 'lt', 'st'];
const PERMISSIONS = { POST: 1, GET: 2, PUT: 4, DELETE: 8 };
const OPERATIONS = { POST: create, GET: retrieve, PUT: update, DELETE: remove };

export function refusal(rsc, reason) {
  return { rsc, pc: { 'm2m:dbg': reason } };
}

/** The response primitive for a request. */
export function perform(request, resources) {
  const { method, to, originator, content } = request;
  if (!OPERATIONS[method]) return refusal(4005, `no operation for ${method}`);
  if (!originator) return refusal(4000, 'the originator is missing');
  if ((method === 'POST' || method === 'PUT') && !content) return refusal(4000, 'the content is not JSON');
  const { resource, fanOut } = resources.find(to);
  if (!resource) return refusal(4004, `nothing is at ${to}`);
  if (!isAllowed(request, resource, resources)) return refusal(4103, `${originator} has no privilege`);
  if (!fanOut) return OPERATIONS[method](request, resource, resources);

  const responses = resource.attributes.mid.map((member) => ({
    rqi: request.headers['x-m2m-ri'],
    fr: member,
    ...perform({ ...request, to: [member, ...fanOut].join('/') }, resources),
  }));
  return { rsc: 2000, pc: { 'm2m:agr': { 'm2m:rsp': responses } } };
}

function isAllowed(request, resource, resources) {
  const { originator, method } = request;
  const { admin, isOpenByDefault } = resources.profile;
  if (originator === admin) return true;
  if (resource.isInstance) return isAllowed(request, resource.parent, resources);
  if (!resource.parent)
    return method === 'POST' || (method === 'GET' && (isOpenByDefault || resources.byId.has(originator)));
  const { acpi } = resource.attributes;
  if (!acpi) return isOpenByDefault || originator === resource.creator;
  const rules = acpi.flatMap((id) => resources.find(id).resource?.attributes.pv.acr ?? []);
  // A rule with `aca` grants only requests that name some of those attributes, and no others.
  const named = method === 'PUT' ? Object.keys(attributesIn(request.content)) : request.attributes;
  const covers = (aca) => !aca || named?.every((name) => aca.includes(name));
  return rules.some(({ acor, acop, aca }) => acor.includes(originator) && acop & PERMISSIONS[method] && covers(aca));
}

function create({ content, ty, originator }, parent, resources) {
  const [[root, attributes]] = Object.entries(content);
  if (parent.children.has(attributes.rn)) return refusal(4105, `${attributes.rn} exists`);
  if (ty === 30 && attributes.dgt === undefined) return refusal(4000, 'dgt is missing');
  if (ty === 30 && parent.instances.some((each) => each.attributes.dgt === attributes.dgt))
    return refusal(4105, 'an instance has this dgt');
  return { rsc: 2001, pc: resources.create(parent, root, ty, attributes, originator).content() };
}

function retrieve({ query }, resource, { profile }) {
  const levels = Number(query.get('lvl') ?? Infinity);
  if (query.get('fu') === '1') {
    const types = query.getAll('ty').flatMap((list) => list.split(' ').map(Number));
    const found = resource.descendants(levels).filter(({ attributes }) => !types[0] || types.includes(attributes.ty));
    return { rsc: 2000, pc: { 'm2m:uril': found.map(({ address }) => address) } };
  }
  const rcn = query.get('rcn');
  const page = rcn === '4' ? profile.page(resource.descendants(1), query, resource) : undefined;
  const pc = resource.content(rcn === '4' || rcn === '8' ? levels : 0, page);
  if (rcn === '8') for (const name of Object.keys(resource.attributes)) delete pc[resource.root][name];
  return { rsc: 2000, pc };
}

function update({ content, query }, resource, resources) {
  const changes = content[resource.root];
  if (resource.isInstance) return refusal(4005, 'an instance cannot be updated');
  if (!changes) return refusal(4000, `the content is no ${resource.root}`);
  if (READ_ONLY.some((name) => name in changes)) return refusal(4000, 'an attribute cannot be updated');
  if (changes.et && changes.et < resources.now()) return refusal(4000, 'the expiration time has passed');
  resources.update(resource, changes);
  return { rsc: 2004, pc: query.get('rcn') === '0' ? undefined : resource.content() };
}

function remove(_request, resource, resources) {
  resources.delete(resource);
  return { rsc: 2002 };
}

/** The attributes in a request's or a response's content. */
export function attributesIn(content) {
  return Object.values(content ?? {})[0] ?? {};
}

/** A successful response with only the named attributes. */
export function keepOnly(names, response) {
  if (response.rsc !== 2000) return response;
  const [[root, attributes]] = Object.entries(response.pc);
  const kept = Object.entries(attributes).filter(([name]) => names.includes(name));
  return { ...response, pc: { [root]: Object.fromEntries(kept) } };
}

export function membersOf({ pc }) {
  return pc?.['m2m:agr']?.['m2m:rsp'];
}

export function withMembers(response, members) {
  return { ...response, pc: { 'm2m:agr': { 'm2m:rsp': members } } };
}
