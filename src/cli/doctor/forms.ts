import { cseRelativeId, parseAddress, SHORTCUT, urlPathOf } from '../../translators/onem2m/address.js';
import { aggregatedResponses } from '../../translators/onem2m/aggregate.js';
import { parseResource, type Resource } from '../../translators/onem2m/resource.js';
import { describeRsc, isSuccess } from '../../translators/onem2m/status.js';
import type { Answer, Question } from './probe.js';
import { MOST_MEMBERS, type Sample, type Samples } from './samples.js';

/** A way to ask for a partial retrieve. */
export interface Form extends Omit<Question, 'target'> {
  readonly name: string;
  readonly on: keyof Samples;
  /** What follows the sample's address. */
  readonly suffix: string;
  /** The answer must have these and no others. None of them changes, so a CSE in use cannot upset the verdict. */
  readonly attributes: readonly string[];
  readonly address?: keyof typeof ADDRESSES;
}

const ADDRESSES = {
  structured: ({ to }: Sample) => to,
  id: ({ ri }: Sample) => cseRelativeId(ri),
  shortcut: ({ to }: Sample) => to.replace(/^[^/]*/, SHORTCUT),
  spRelative: ({ to }: Sample, csi?: string) => csi && `${csi}/${to}`,
};

const [ONE, TWO, CONTENT] = [['ri'], ['ri', 'ty'], ['con']];

function form(on: Form['on'], suffix: string, attributes: string[], more: Partial<Form> = {}): Form {
  return { name: suffix, on, suffix, attributes, ...more };
}

export const FORMS: readonly Form[] = [
  form('resource', '?atrl=ri', ONE),
  form('resource', '?atrl=ri+ty', TWO),
  form('resource', '?atrl=ri%20ty', TWO),
  form('resource', '?atrl=ri,ty', TWO),
  form('resource', '?atrl=ri&atrl=ty', TWO),
  form('resource', '%23ri', ONE),
  form('resource', '', TWO, { name: 'm2m:atrl in the content', body: { 'm2m:atrl': TWO } }),
  form('resource', '?atrl=ri', ONE, { name: '?atrl=ri by resource ID', address: 'id' }),
  form('resource', '?atrl=ri', ONE, { name: '?atrl=ri below /-', address: 'shortcut' }),
  form('resource', '?atrl=ri', ONE, { name: '?atrl=ri below /~/CSE-ID', address: 'spRelative' }),
  form('resource', '?atrl=ri+ty', TWO, { name: '?atrl=ri+ty in XML', format: 'xml' }),
  form('resource', '?atrl=ri+ty', TWO, { name: '?atrl=ri+ty in CBOR', format: 'cbor' }),
  form('container', '/la?atrl=con', CONTENT),
  form('container', '/ol?atrl=con', CONTENT),
  form('container', '/la%23con', CONTENT),
  form('container', '/la?atrl=con', CONTENT, { name: '/la?atrl=con by resource ID', address: 'id' }),
  form('group', '/fopt?atrl=ri+ty', TWO),
  form('containers', '/fopt/la?atrl=con', CONTENT),
];

const WANTED: Record<keyof Samples, string> = {
  resource: 'resource',
  container: 'container with a contentInstance',
  group: `group of 1 to ${MOST_MEMBERS} members`,
  containers: `group of 1 to ${MOST_MEMBERS} members, one of them with a contentInstance,`,
};

export const RIGHT = 'right';

/** One form on one resource. */
export interface Trial {
  readonly question: Question;
  /** `RIGHT`, or a few words for what is wrong. */
  judge(answer: Answer): string;
}

/** The trial of a form, or the reason why there can be none. */
export function trialOf(form: Form, samples: Samples, csi: string | undefined): Trial | string {
  const sample = samples[form.on];
  if (!sample) return `found no ${WANTED[form.on]} that the originator may read`;
  const to = ADDRESSES[form.address ?? 'structured'](sample, csi);
  if (!to) return 'the CSE-ID is in the CSEBase, which the originator may not read';
  const target = urlPathOf(parseAddress(to), 'binding') + form.suffix;
  return { question: { target, body: form.body, format: form.format }, judge: (answer) => judge(form, sample, answer) };
}

function judge({ on, attributes, format = 'json' }: Form, sample: Sample, answer: Answer): string {
  const { rsc, status, content } = answer;
  if (rsc === undefined) return `HTTP ${status}`;
  if (!isSuccess(rsc)) return describeRsc(rsc);
  if (!content) return 'no content';
  if (answer.format !== format) return `not in ${format.toUpperCase()}`;

  const isFanOut = on === 'group' || on === 'containers';
  const contents = isFanOut
    ? (aggregatedResponses(content) ?? []).flatMap((each) => (isSuccess(each.rsc) ? [each.pc] : []))
    : [content];
  const faults = contents.map((each) => faultOf(parseResource(each), attributes, isFanOut ? undefined : sample.ri));
  return contents.length === 0 ? 'no members' : (faults.find((fault) => fault !== undefined) ?? RIGHT);
}

function faultOf(
  resource: Resource | undefined,
  wanted: readonly string[],
  ri: string | undefined,
): string | undefined {
  const attributes = resource?.attributes ?? {};
  const names = Object.keys(attributes);
  if (names.length === 0) return 'no attributes';
  if (names.some((name) => !wanted.includes(name))) return 'whole resource';
  if (names.length < wanted.length) return 'attributes missing';
  return ri !== undefined && wanted.includes('ri') && attributes.ri !== ri ? 'wrong value' : undefined;
}
