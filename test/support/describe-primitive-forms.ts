import { Encoder } from 'cbor-x';
import { decodeContent } from '../../src/translators/onem2m/index.js';
import { siteForAll } from './describe-forms.js';
import { FORMS, tryForm } from './partial-retrieve-forms.js';
import { openSocket, rqp } from './primitives.js';

const cbor = new Encoder({ useRecords: false });
const OPERATIONS = { GET: 2, PUT: 3, DELETE: 4 };

/**
 * A test for each form of partial retrieve, as a primitive, through a bridge in front of the CSE that `open` resolves
 * to: `{ url, admin, settings }`. `exchange(bridge, originator, format, bytes)` resolves to the bytes of the response.
 */
export function describePrimitiveForms(open, exchange) {
  const parts = siteForAll(open);
  const forms = Object.values(FORMS)
    .flat()
    .filter(({ accept = '' }) => !accept.includes('senml'));
  test.each(forms.map((form) => [form.name, form]))('%s', async (_name, form) => {
    const { site, bridge } = parts;
    async function request(method, target, body, headers) {
      const { 'X-M2M-Origin': fr = site.originator, Accept: accept } = headers;
      const format = /xml|cbor/.exec(headers['Content-Type'] ?? accept)?.[0] ?? 'json';
      const bytes = target === '/.bridge/primitive' ? body : write(primitiveOf(method, target, fr), body, format);
      return asHttpReply(await exchange(bridge, fr, format, bytes), accept);
    }
    const { actual, expected } = await tryForm(form, { request }, site);
    expect(actual).toEqual(expected);
  });
}

/** The query's `atrl` goes into the content, and a fragment stays in To, each spelled as the form has it. */
function primitiveOf(method, target, fr) {
  const [path, search = ''] = target.split('?');
  const to = decodeURIComponent(path).replace(/^\/(~|_|(?!\/))/, (_, marker) => (marker === '_' ? '/' : ''));
  const query = new URLSearchParams(search);
  const pc = query.has('atrl') ? { 'm2m:atrl': query.getAll('atrl').flatMap((list) => list.split(' ')) } : undefined;
  return rqp(OPERATIONS[method], to, {
    fr,
    ...(query.has('rcn') && { rcn: Number(query.get('rcn')) }),
    ...(pc && { pc }),
  });
}

function write({ pc: listed, ...parameters }, body, format) {
  if (format === 'xml') {
    const pc = body ?? `<m2m:atrl>${listed['m2m:atrl'].join(' ')}</m2m:atrl>`;
    const elements = Object.entries({ ...parameters, pc }).map(([name, text]) => `<${name}>${text}</${name}>`);
    return `<m2m:rqp xmlns:m2m="http://www.onem2m.org/xml/protocols">${elements.join('')}</m2m:rqp>`;
  }
  const given = body && (format === 'cbor' ? cbor.decode(body) : JSON.parse(body));
  const primitive = { ...parameters, ...((listed ?? given) && { pc: { ...listed, ...given } }) };
  return format === 'cbor' ? cbor.encode(primitive) : JSON.stringify(primitive);
}

/** A response primitive in the shape in which the table of forms judges a reply over HTTP. */
function asHttpReply(bytes, accept) {
  const document = decodeContent(bytes);
  const { rsc, pc } = document['m2m:rsp'] ?? document;
  const text = /<pc>(.*)<\/pc>/s.exec(bytes.toString())?.[1];
  const content = accept.endsWith('cbor') ? cbor.encode(cbor.decode(bytes).pc) : undefined;
  return { rsc, headers: { 'content-type': accept }, text, bytes: content, json: pc };
}

/** An `exchange` on a WebSocket of its own. */
export async function overWebSocket(bridge, originator, format, bytes) {
  const client = await openSocket(bridge.urls.http, { format, headers: { 'X-M2M-Origin': originator } });
  client.send(bytes);
  return (await client.next().finally(client.close)).bytes;
}
