import { randomUUID } from 'node:crypto';
import { nameFault } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { attributesOf } from '../../senml/value.js';
import { FAN_OUT_POINT, parseAddress, type Address } from '../../translators/onem2m/address.js';
import { encodeContent } from '../../translators/onem2m/content.js';
import { memberIdsOf } from '../../translators/onem2m/group.js';
import { toHttpRequest, type HttpRequest } from '../../translators/onem2m/http-binding.js';
import { fetchRecordsFor, patchRecordsFor } from '../../translators/onem2m/packs.js';
import { partialRetrieveOf } from '../../translators/onem2m/partial-retrieve.js';
import { BLOCKING_REQUEST, DISCOVERY, OP, type RequestPrimitive } from '../../translators/onem2m/primitive.js';
import { mustBeResource } from '../../translators/onem2m/resource.js';
import { typedLike } from '../onem2m/local-update.js';
import { PRIMITIVE_PATH } from '../onem2m/primitive-service.js';
import { matching, orNothing, withUnits, type Preview, type Scope } from './preview.js';

/** Which parts of the exchange the user wrote, or asked for, in XML. */
export interface XmlUse {
  readonly content: boolean;
  readonly reply: boolean;
}

const POLLING_CHANNEL_URI = 'pcu';
const RELEASE = '3';

export function previewPrimitive(primitive: RequestPrimitive, xml: XmlUse, scope: Scope): Preview {
  const { request, attributes } = partialRetrieveOf(primitive) ?? { request: primitive };
  const address = parseAddress(request.to);
  const complete = completed(primitive, attributes !== undefined);
  const http = httpOf(complete, xml);
  // coap-client discards a response that has oneM2M's options, which are critical. A primitive needs none.
  const forCoapClient =
    (complete.fr ?? complete.rqi ?? complete.rvi) === undefined ? undefined : enveloped(complete, xml);
  // A CSE stores a <request> for a non-blocking RETRIEVE, and one of a polling channel takes a message off it.
  const isWrite =
    http.method !== 'GET' ||
    (request.rt?.rtv ?? BLOCKING_REQUEST) !== BLOCKING_REQUEST ||
    address.segments.at(-1) === POLLING_CHANNEL_URI;
  const operation = Object.entries(OP).find(([, op]) => op === request.op)?.[0] ?? '';
  const common = {
    title: `oneM2M ${operation.toUpperCase()}`,
    isWrite,
    http,
    forCoapClient,
    packKind: 'Fetch',
  } as const;
  const note =
    (text: string): Preview['pack'] =>
    () =>
      Promise.resolve({ note: text });
  const forEachPath = async (
    recordsAt: (path: string) => ResolvedRecord[] | Promise<ResolvedRecord[]>,
  ): Promise<ResolvedRecord[]> => {
    const records = [];
    for (const path of await pathsAt(address, scope)) records.push(await recordsAt(path));
    return records.flat();
  };

  if (request.op === OP.update) {
    const pack = (): Promise<ResolvedRecord[]> => forEachPath((path) => patchAt(path, request, xml, scope));
    return { ...common, packKind: 'Patch', pack };
  }
  if (request.op !== OP.retrieve || request.fc?.fu === DISCOVERY || isWrite)
    return { ...common, pack: note('This request has no pack. It goes to the CSE as it is.') };
  if (attributes) {
    const pack = (): Promise<ResolvedRecord[]> => forEachPath((path) => fetchRecordsFor(path, attributes));
    return { ...common, title: 'oneM2M partial retrieve', pack };
  }
  return {
    ...common,
    pack: note('A RETRIEVE of a whole resource needs no Fetch Pack: its equal in SenML is a GET.'),
    records: () => forEachPath((path) => scope.resources.engine.readOwn(path, 0, scope.context)),
  };
}

/** The bridge answers a partial retrieve or a bare GET itself. A CSE wants an ID and a release in any other request. */
function completed(primitive: RequestPrimitive, isPartial: boolean): RequestPrimitive {
  if (isPartial || (primitive.op === OP.retrieve && primitive.fr === undefined)) return primitive;
  return { ...primitive, rqi: primitive.rqi ?? randomUUID().slice(0, 8), rvi: primitive.rvi ?? RELEASE };
}

function enveloped(primitive: RequestPrimitive, xml: XmlUse): HttpRequest {
  const format = xml.content ? 'xml' : 'json';
  const headers = { Accept: `application/${xml.reply ? 'xml' : 'json'}`, 'Content-Type': `application/${format}` };
  return { method: 'POST', target: PRIMITIVE_PATH, headers, body: encodeContent({ 'm2m:rqp': primitive }, format) };
}

function httpOf(primitive: RequestPrimitive, xml: XmlUse): HttpRequest {
  const http = toHttpRequest(primitive, { style: 'binding' });
  const headers: Record<string, string> = { ...http.headers, ...(xml.reply && { Accept: 'application/xml' }) };
  const type = headers['Content-Type'];
  // As JSON, what XML left untyped would arrive as strings.
  if (!xml.content || !type || !primitive.pc) return { ...http, headers };
  headers['Content-Type'] = type.replace('json', 'xml');
  return { ...http, headers, body: encodeContent(primitive.pc, 'xml') };
}

/** The path of the resource at an address, or for a group's fan-out point, those of its members. */
async function pathsAt({ prefix, segments }: Address, scope: Scope): Promise<string[]> {
  const at = segments.indexOf(FAN_OUT_POINT, 1);
  if (at < 0) return [await pathAt({ prefix, segments }, scope)];
  const group = await pathAt({ prefix, segments: segments.slice(0, at) }, scope);
  const attributes = attributesOf(await matching(fetchRecordsFor(group, ['mid']), scope));
  const paths = [];
  for (const id of memberIdsOf(attributes)) {
    const member = parseAddress(id);
    paths.push(await pathAt({ ...member, segments: [...member.segments, ...segments.slice(at + 1)] }, scope));
  }
  return paths;
}

async function pathAt(address: Address, { resources: { mounts }, context: caller }: Scope): Promise<string> {
  const { target, context } = await mounts.targetOf(address, caller);
  // An address such as `-` cannot start a name.
  return nameFault(target) ? mounts.resolve(target, context) : target;
}

async function patchAt(path: string, { pc }: RequestPrimitive, xml: XmlUse, scope: Scope): Promise<ResolvedRecord[]> {
  const { attributes } = mustBeResource(pc);
  const stored = await matching(patchRecordsFor(path, attributes), scope).catch(orNothing);
  return withUnits(
    patchRecordsFor(path, xml.content ? typedLike(attributesOf(stored), attributes) : attributes),
    stored,
  );
}
