import { groupBy } from '../../base/collections.js';
import { stringifyJson } from '../../formats/json.js';
import { attributeOf, bareName, joinName, resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { attributesOf } from '../../senml/value.js';
import { allowsUpdate, IF } from '../../translators/ocf/interfaces.js';
import { wordsOf } from '../../translators/ocf/links.js';
import { hrefOfPath, identifierOf } from '../../translators/ocf/representation.js';
import { hasHistory, isInstance, TY } from '../../translators/onem2m/resource-type.js';
import { rootOfRecords } from '../../translators/onem2m/resource.js';
import { list } from './children.js';
import { OCF_READ_ONLY } from './descriptions.js';
import { marksOf, type Marks } from './marks.js';
import { orNothing, type Reader } from './preview.js';
import type { Example, Examples } from './replies.js';

// These bound the requests that a peer gets for the sake of examples.
const MOST_LISTINGS = 12;
const MOST_CANDIDATES = 6;

interface Found extends Marks {
  readonly path: string;
}

interface Sample extends Found {
  readonly records: readonly ResolvedRecord[];
}

/** Each form of request that a mount has a resource for, as far as the caller may read. The local tree's name is empty. */
export async function examplesOf(name: string, reader: Reader): Promise<Examples> {
  const { resources, context } = reader;
  const found = await survey(name, reader);
  const texts = { ...(await oneM2mExamples(found, reader)), ...(await ocfExamples(found, reader)) };
  texts['Partial retrieve'] ??= await plainExample(found, reader);
  const examples = Object.entries(texts).flatMap(([label, text]): Example[] => (text ? [{ label, text }] : []));
  const mounts = [];
  if (name === '')
    for (const each of resources.mounts.remotes.keys()) if (await resources.mayList(each, context)) mounts.push(each);
  return { examples, mounts };
}

/** The first resources of a mount, level by level. A history is not listed, as that would read all of its instances. */
async function survey(name: string, reader: Reader): Promise<Found[]> {
  const { remotes } = reader.resources.mounts;
  const found: Found[] = [{ path: name, ty: remotes.get(name)?.kind === 'cse' ? TY.cseBase : undefined }];
  let listings = 0;
  for (const { path, ty } of found) {
    if (ty !== undefined && ty !== TY.cseBase && ty !== TY.ae) continue;
    if (listings++ === MOST_LISTINGS) break;
    const listing = list(path, reader).then(({ listed }) => listed);
    // The caller is told why a whole mount cannot be listed.
    for (const { segment, ...marks } of await (path === name ? listing : listing.catch(orNothing))) {
      const child = joinName(path, segment);
      if (!remotes.has(child)) found.push({ ...marks, path: child });
    }
  }
  return found.filter(({ path, ty }) => path !== '' && !isInstance(ty));
}

/** The first candidate that can be read, and whose Records pass a test. */
async function sample(
  candidates: readonly Found[],
  { resources, context }: Reader,
  test: (records: readonly ResolvedRecord[]) => boolean = () => true,
): Promise<Sample | undefined> {
  for (const candidate of candidates.slice(0, MOST_CANDIDATES)) {
    const records = await resources.engine.read(candidate.path, 0, context, { last: 1 }).catch(orNothing);
    if (records.length > 0 && test(records)) return { ...candidate, records };
  }
  return undefined;
}

async function oneM2mExamples(found: readonly Found[], reader: Reader): Promise<Partial<Record<string, string>>> {
  const ofType = (wanted: number): Found[] => found.filter(({ ty }) => ty === wanted);
  const containers = found.filter(({ ty }) => hasHistory(ty));
  const [filled, container, group, ae, device] = await Promise.all([
    sample(containers, reader, (records) => Number(attributesOf(records).cni) > 0),
    sample(containers, reader),
    sample(ofType(TY.group), reader),
    sample(ofType(TY.ae), reader),
    sample(ofType(TY.flexContainer), reader, (records) => records.some(isSwitch)),
  ]);
  const any = container ?? ae ?? device ?? (await sample(ofType(TY.cseBase), reader));
  if (!any) return {};
  const hasContent = group?.records.some(({ n }) => attributeOf(n) === 'cni');
  const primitive = { op: 2, to: toOf(ae ?? any), rqi: '1', pc: { 'm2m:atrl': [ae ? 'api' : 'rn', 'lbl'] } };
  const updated = device ?? container ?? ae;
  return {
    'Partial retrieve': filled ? `${hrefOfPath(filled.path)}/la?atrl=con+ct` : `${hrefOfPath(any.path)}?atrl=ri+ct`,
    'Group fan-out': group && `${hrefOfPath(group.path)}/fopt${hasContent ? '/la?atrl=con' : '?atrl=rn+lt'}`,
    'JSON primitive': JSON.stringify({ 'm2m:rqp': primitive }, undefined, 2),
    'XML primitive': `<m2m:rqp xmlns:m2m="http://www.onem2m.org/xml/protocols">
  <op>2</op>
  <to>${toOf(any).replaceAll('&', '&amp;').replaceAll('<', '&lt;')}</to>
  <rqi>2</rqi>
  <pc><atrl>ri lbl ct</atrl></pc>
</m2m:rqp>`,
    'HTTP update': updated && updateOf(updated),
  };
}

/** It turns a flexContainer's switch over, or else adds a label. */
function updateOf({ path, ty, records }: Sample): string {
  const toggled = ty === TY.flexContainer ? records.find(isSwitch) : undefined;
  const change = toggled
    ? { [keyOf(toggled)]: !toggled.vb }
    : { lbl: [...new Set([...wordsOf(attributesOf(records).lbl), 'example'])] };
  const body = JSON.stringify({ [rootOfRecords(records)]: change });
  return `PUT ${hrefOfPath(path)} HTTP/1.1\nContent-Type: application/json\n\n${body}`;
}

async function ocfExamples(found: readonly Found[], reader: Reader): Promise<Partial<Record<string, string>>> {
  // The batch of `/oic/res` is the whole device.
  const collections = found.filter(({ path, ocf }) => ocf?.interfaces.includes(IF.batch) && !path.endsWith('oic/res'));
  const collection = await sample(collections, reader);
  if (!collection) return {};
  const values = collection.records.filter((record) => isValue(record) && (record.vb ?? record.v) !== undefined);
  const members = groupBy(values, ({ n }) => resourceOf(bareName(n)));
  const marks = await marksOf([...members.keys()], reader);
  const items = [...members].flatMap(([path, [record]]) => {
    const ocf = marks.get(path)?.ocf;
    if (!record || !ocf || !allowsUpdate(ocf, IF.baseline)) return [];
    return stringifyJson({ href: hrefOfPath(path), rep: { [keyOf(record)]: record.v ?? !record.vb } });
  });
  const target = `${hrefOfPath(collection.path)}?if=${IF.batch}`;
  return {
    'OCF batch retrieve': target,
    'OCF batch update': items.length > 0 ? `POST ${target}\n\n[\n  ${items.slice(0, 2).join(',\n  ')}\n]` : undefined,
  };
}

/** A partial retrieve of a resource that is not oneM2M's. The deepest come first, as they have the values. */
async function plainExample(found: readonly Found[], reader: Reader): Promise<string | undefined> {
  const candidates = found.filter(({ path }) => !/(^|\/)oic(\/|$)/.test(path)).reverse();
  const record = (await sample(candidates, reader, (records) => records.some(isValue)))?.records.find(isValue);
  return record && `${hrefOfPath(resourceOf(bareName(record.n)))}?atrl=${encodeURIComponent(keyOf(record))}`;
}

function isSwitch({ vb, t }: ResolvedRecord): boolean {
  return vb !== undefined && t === undefined;
}

function isValue({ n }: ResolvedRecord): boolean {
  return !OCF_READ_ONLY.includes(attributeOf(n));
}

function keyOf({ n }: ResolvedRecord): string {
  return identifierOf(attributeOf(n));
}

function toOf({ path }: Found): string {
  return path.split('/').map(identifierOf).join('/');
}
