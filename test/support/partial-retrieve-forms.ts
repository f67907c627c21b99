import { Encoder } from 'cbor-x';
import { parseStringPromise } from 'xml2js';
import { resolvePack } from '../../src/senml/index.js';
import { LABELS } from './cse-site.js';
import { application } from './onem2m.js';

// Every form of partial retrieve, with its one right answer. In a target or a body, `{x}` is that field of the site.

const cbor = new Encoder({ useRecords: false });
const NAMESPACE = 'xmlns:m2m="http://www.onem2m.org/xml/protocols"';
const XML = { 'Content-Type': 'application/xml' };
const CBOR = { 'Content-Type': 'application/cbor' };
const PRIMITIVE = { method: 'POST', target: '/.bridge/primitive' };

const ONE = { 'm2m:cnt': { lbl: LABELS } };
const TWO = { 'm2m:cnt': { lbl: LABELS, mni: 10 } };
const LATEST = { 'm2m:cin': { con: '22.5' } };
const READINGS = [LATEST, { 'm2m:cin': { con: '40' } }];
const LATEST_RECORDS = { 'temp/la/con': '22.5', 'humidity/la/con': '40' };

const get = (name, target, content, more = {}) => ({ name, target, content, ...more });
const refused = (name, target, rsc, more = {}) => ({ name, target, rsc, ...more });
const inBody = (name, body, headers = {}) => get(name, '{temp}', TWO, { body, headers });
const primitive = (name, body, content, headers = {}) => ({ name, ...PRIMITIVE, body, content, headers });
const rqp = (parameters) => ({ op: 2, fr: '{originator}', rqi: 'p1', rvi: '3', ...parameters });
const harmless = (name, method, target, body = undefined) =>
  refused(name, target, 4000, { method, body, isDestructive: true });

export const FORMS = {
  'Ordinary forms': [
    get('`?atrl=lbl`', '{temp}?atrl=lbl', ONE),
    get('`?atrl=lbl+mni`', '{temp}?atrl=lbl+mni', TWO),
    get('`?atrl=lbl%20mni`', '{temp}?atrl=lbl%20mni', TWO),
    get('`%23lbl`', '{temp}%23lbl', ONE),
    inBody('`m2m:atrl` in JSON', { 'm2m:atrl': ['lbl', 'mni'] }),
    get('`la?atrl=con`', '{temp}/la?atrl=con', LATEST),
    get('`la?atrl=con+rn`', '{temp}/la?atrl=con+rn', { 'm2m:cin': { con: '22.5', rn: 'v2' } }),
    get('`ol?atrl=con`', '{temp}/ol?atrl=con', { 'm2m:cin': { con: '20.5' } }),
    get('`fopt?atrl=rn+lbl`', '{ae}/sensors/fopt?atrl=rn+lbl', [
      { 'm2m:cnt': { rn: 'temp', lbl: LABELS } },
      { 'm2m:cnt': { rn: 'humidity', lbl: ['sensor'] } },
    ]),
    get('`fopt/la?atrl=con`', '{ae}/sensors/fopt/la?atrl=con', READINGS),
  ],
  'Other ways to name attributes': [
    get('`?atrl=lbl%2Bmni`', '{temp}?atrl=lbl%2Bmni', TWO),
    get('`?atrl=lbl,mni`', '{temp}?atrl=lbl,mni', TWO),
    get('`?atrl=lbl&atrl=mni`', '{temp}?atrl=lbl&atrl=mni', TWO),
    get('`#lbl`', '{temp}#lbl', ONE),
    get('`%23lbl+mni`', '{temp}%23lbl+mni', TWO),
    get('`la%23con`', '{temp}/la%23con', LATEST),
    inBody('`atrl` in JSON', { atrl: ['lbl', 'mni'] }),
    inBody('a spaced string in JSON', { 'm2m:atrl': 'lbl mni' }),
    inBody('`m2m:atrl` in XML', `<m2m:atrl ${NAMESPACE}>lbl mni</m2m:atrl>`, XML),
    inBody('`m2m:atrl` in CBOR', cbor.encode({ 'm2m:atrl': ['lbl', 'mni'] }), CBOR),
  ],
  Selection: [
    get('an attribute that is not set', '{ae}/empty?atrl=rn+lbl', { 'm2m:cnt': { rn: 'empty' } }),
    get('an AE', '{ae}?atrl=rr+api', { 'm2m:ae': { rr: true, api: 'Nforms' } }),
    get('`la` with `rcn=1`', '{temp}/la?rcn=1&atrl=con', LATEST),
    get('children, with `rcn=4`', '{ae}/humidity?rcn=4&atrl=rn', {
      'm2m:cnt': { rn: 'humidity', 'm2m:cin': [{ rn: 'v0' }] },
    }),
    get('`fopt/la` with an empty member', '{ae}/patchy/fopt/la?atrl=con', [LATEST]),
  ],
  Addresses: [
    get('resource ID', '/{ri}?atrl=lbl', ONE),
    get('resource ID, `la`', '/{ri}/la?atrl=con', LATEST),
    get('resource ID, `fopt/la`', '/{groupId}/fopt/la?atrl=con', READINGS),
    get('`/-/…`', '/-/{name}/temp?atrl=lbl', ONE),
    get('`/~/cse/base/…`', '/~{csi}{temp}?atrl=lbl', ONE),
    get('`/~/cse/-/…`', '/~{csi}/-/{name}/temp?atrl=lbl', ONE),
    get('`/~/cse/ID`', '/~{csi}/{ri}?atrl=lbl', ONE),
    get('`/~/cse/ID/la`', '/~{csi}/{ri}/la?atrl=con', LATEST),
    get('`/_/sp/cse/base/…`', '/_/{sp}{csi}{temp}?atrl=lbl', ONE),
    get('`/_/sp/cse/ID`', '/_/{sp}{csi}/{ri}?atrl=lbl', ONE),
    get('`/cse/base/…`', '{csi}{temp}?atrl=lbl', ONE),
    get('`/cse/ID`', '{csi}/{ri}?atrl=lbl', ONE),
    get('`//sp/cse/-/…`', '{spi}{csi}/-/{name}/temp?atrl=lbl', ONE),
    get('a trailing slash', '{temp}/?atrl=lbl', ONE),
  ],
  Serializations: [
    get('`vnd.onem2m-res+json`', '{temp}?atrl=lbl+mni', TWO, { accept: 'application/vnd.onem2m-res+json' }),
    get(
      'XML',
      '{temp}?atrl=lbl+mni',
      { 'm2m:cnt': { lbl: LABELS.join(' '), mni: '10' } },
      { accept: 'application/xml' },
    ),
    get('CBOR', '{temp}?atrl=lbl+mni', TWO, { accept: 'application/cbor' }),
  ],
  Refusals: [
    refused('an unknown name', '{temp}?atrl=lbl+nope', 4000),
    refused('a long name', '{temp}?atrl=labels', 4000),
    refused('an empty list', '{temp}?atrl=', 4000),
    refused('a missing resource', '{ae}/nothing?atrl=lbl', 4004),
    refused('a missing child of a resource ID', '/{ri}/nothing?atrl=lbl', 4004),
    refused('`la` of an empty container', '{ae}/empty/la?atrl=con', 4004),
    refused('another originator', '{ae}/secret?atrl=rn', 4103, { headers: { 'X-M2M-Origin': 'Cstranger' } }),
    harmless('DELETE with `?atrl=`', 'DELETE', '{victim}?atrl=lbl'),
    harmless('DELETE with `%23`', 'DELETE', '{victim}%23lbl'),
    harmless('DELETE with `m2m:atrl`', 'DELETE', '{victim}', { 'm2m:atrl': ['lbl'] }),
    harmless('UPDATE with `?atrl=`', 'PUT', '{victim}?atrl=lbl', { 'm2m:cnt': { lbl: ['changed'] } }),
  ],
  "The bridge's own routes": [
    primitive('a primitive with `atrl`', { 'm2m:rqp': rqp({ to: '{to}', pc: { 'm2m:atrl': ['lbl', 'mni'] } }) }, TWO),
    primitive('a bare primitive with `#lbl`', rqp({ to: '{csi}{temp}#lbl' }), ONE),
    primitive(
      "the specification's XML primitive, with `op` 1",
      `<m2m:rqp ${NAMESPACE}><op>1</op><to>{spi}{csi}/-/{name}/temp</to><fr>{originator}</fr><rqi>p1</rqi>` +
        '<ty>4</ty><pc><atrl>lbl mni</ atrl ></pc></m2m:rqp>',
      TWO,
      XML,
    ),
    get('a SenML Fetch Pack', '{ae}', LATEST_RECORDS, {
      method: 'POST',
      body: [{ bn: '{aeName}/', n: 'temp/la/con' }, { n: 'humidity/la/con' }, { n: 'empty/la/con' }],
      headers: { 'Content-Type': 'application/senml-etch+json' },
      accept: 'application/senml+json',
    }),
    get(
      'SenML with `?lvl=1`',
      '{ae}/humidity?lvl=1',
      { 'humidity/con': '40', 'humidity/v0/con': '40' },
      { accept: 'application/senml+json' },
    ),
  ],
};

/**
 * Sends a form to the CSE or the bridge at `base`, or through a client of another binding. It is answered rightly if
 * `actual` equals `expected`.
 */
export async function tryForm(form, base, site, signal = undefined) {
  const { method = 'GET', accept = 'application/json', rsc = 2000, content } = form;
  const victim = form.isDestructive ? await createVictim(site) : undefined;
  const fields = { ...site, victim, sp: site.spi.slice(2), to: site.temp.slice(1), aeName: site.ae.slice(1) };
  const fill = (text) => text.replace(/\{(\w+)\}/g, (_, field) => fields[field]);
  const text = typeof form.body === 'string' ? form.body : JSON.stringify(form.body);
  const body = Buffer.isBuffer(form.body) ? form.body : text && fill(text);

  const client = typeof base === 'string' ? application(base, site.originator, signal) : base;
  const reply = await client.request(method, fill(form.target), body, {
    ...form.headers,
    Accept: accept,
  });
  const isSenml = accept.includes('senml');
  const actual = { rsc: isSenml && reply.status === 200 ? 2000 : reply.rsc };
  if (actual.rsc === 2000) actual.content = isSenml ? readingsOf(reply, site) : await contentOf(reply, accept);
  if (victim) actual.victim = (await site.owner.retrieve(victim)).json?.['m2m:cnt']?.lbl;
  return { actual, expected: { rsc, ...(content && { content }), ...(victim && { victim: LABELS }) } };
}

let victims = 0;

/** A container for a request that a CSE may take for a deletion or an update. */
async function createVictim({ ae, container }) {
  const name = `victim${++victims}`;
  await container(name, { lbl: LABELS });
  return `${ae}/${name}`;
}

/** The content in the form that the table has it: of a fan-out, that of the members that answered. */
async function contentOf({ headers, bytes, text, json }, accept) {
  if (!headers['content-type']?.startsWith(accept)) return `content of the type ${headers['content-type']}`;
  if (accept.endsWith('xml')) return parseStringPromise(text, { explicitArray: false, ignoreAttrs: true }).then(plain);
  if (accept.endsWith('cbor')) return cbor.decode(bytes);
  const content = json?.['m2m:rsp']?.pc ?? json?.pc ?? json;
  const members = content?.['m2m:agr']?.['m2m:rsp']?.filter(({ rsc }) => Number(rsc) === 2000).map(({ pc }) => pc);
  // A CSE may list the members in the order in which they answer.
  return members?.toSorted((a, b) => Number(isOfTemp(b)) - Number(isOfTemp(a))) ?? content;
}

const isOfTemp = (content) => /temp|22\.5/.test(JSON.stringify(content));
const plain = (value) => JSON.parse(JSON.stringify(value));

function readingsOf({ json }, { ae }) {
  // Among children and on `la`, tinyIoT sends a `con` that looks like a number as one.
  const readings = resolvePack(json).filter(({ n }) => n.endsWith('/con'));
  return Object.fromEntries(readings.map(({ n, v, vs }) => [n.slice(ae.length), vs ?? String(v)]));
}

/** Whether a CSE could be expected to answer a form without the bridge. */
export function isOneM2mBinding({ target, accept = '' }) {
  return target !== PRIMITIVE.target && !accept.includes('senml');
}
