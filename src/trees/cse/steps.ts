import { randomBytes } from 'node:crypto';
import { groupBy } from '../../base/collections.js';
import { BridgeError, quote } from '../../base/error.js';
import { isBytes, sameValue, setEntry, someLeaf, type Value, type ValueMap } from '../../base/value.js';
import { RecordIndex } from '../../engine/match.js';
import { subjectOf, type Change } from '../../engine/tree.js';
import { attributeOf, joinName, resourceOf, unescapeSegment } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { recordToValue } from '../../senml/value.js';
import { LATEST } from '../../translators/onem2m/address.js';
import { AttributeRules } from '../../translators/onem2m/attribute-rules.js';
import { CONTENT, historyOf } from '../../translators/onem2m/history.js';
import { hasHistory, TY } from '../../translators/onem2m/resource-type.js';
import { recordsOf, tyOf } from '../../translators/onem2m/resource.js';
import { formatTimestamp } from '../../translators/onem2m/timestamp.js';
import { storedExtent } from '../../transactions/extent.js';
import { PHASE, type Step } from '../../transactions/remote-tree.js';
import { agree, valueIn } from './shown-value.js';
import { naming, type Subject, type Subjects } from './subjects.js';

interface Request extends Step {
  /** Unique to the step. */
  id: string;
  to: string;
  /** Present if it is not that of the whole patch, as where a CSE has a default of its own. */
  originator?: string;
}

/** An UPDATE. Null stands for an attribute that is not set, and `names` has a Record for each attribute. */
export interface Update extends Request {
  kind: 'update';
  root: string;
  /** Absent if the originator may not read it. */
  ri?: string;
  before: ValueMap;
  after: ValueMap;
}

/** The CREATE of an instance, in the container at `to`. Its `id` is its name, by which it can be found again. */
export interface Creation extends Request {
  kind: 'create';
  root: string;
  ty: number;
  isStructured: boolean;
  attributes: ValueMap;
}

/** The DELETE of an instance of the container at `to`. Its `id` is the instance's name. */
export interface Removal extends Request {
  kind: 'remove';
  isStructured: boolean;
}

export type CseStep = Update | Creation | Removal;

/** A lower limit evicts instances, and other privileges may shut the undo out. */
const LIMITS = ['mni', 'mbs', 'mia'];
const PRIVILEGES = ['acpi', 'pv', 'pvs'];
/** The first second that a timestamp cannot hold. */
const YEAR_10000 = Date.UTC(10_000, 0) / 1000;

/** Checks all of a patch's changes to a CSE, and returns the requests that make them. */
export async function planSteps(changes: readonly Change[], subjects: Subjects): Promise<CseStep[]> {
  const located = await Promise.all(
    changes.map(async (change) => ({ change, subject: await subjects.of(subjectOf(change).n) })),
  );
  const plans = [...groupBy(located, ({ subject }) => subject.key).values()].map(async (group) => {
    const subject = group.find((each) => each.subject.isStructured)?.subject ?? group[0]?.subject;
    if (!subject) return [];
    const isContent = (change: Change): boolean =>
      hasHistory(tyOf(subject.resource)) && attributeOf(subjectOf(change).n) === CONTENT;
    const own = groupBy(
      group.map(({ change }) => change),
      isContent,
    );
    const update = planUpdate(own.get(false) ?? [], subject);
    const content = own.get(true) ?? [];
    const [added, removed] = [content.flatMap(({ after }) => after ?? []), content.filter(({ after }) => !after)];
    const creations = await planCreations(added, subject, update, subjects);
    const removals = await Promise.all(removed.map((change) => planRemoval(subjectOf(change), subject, subjects)));
    return [update ?? [], creations, removals].flat();
  });
  return (await Promise.all(plans)).flat();
}

function planUpdate(changes: readonly Change[], subject: Subject): Update | undefined {
  const { root, attributes } = subject.resource;
  const rules = new AttributeRules(tyOf(subject.resource), root);
  const [asked, before, after]: [ValueMap, ValueMap, ValueMap] = [{}, {}, {}];
  const names = [];
  for (const change of changes) {
    const name = subjectOf(change).n;
    const attribute = unescapeSegment(attributeOf(name));
    // What was read may be sent back, whatever the table makes of it.
    const isAsRead = sameValue(change.before, change.after);
    const value = change.after ? jsonValueOf(isAsRead ? change.after : rules.checkValue(change.after)) : null;
    if (Object.hasOwn(asked, attribute)) {
      if (agree(asked, { [attribute]: value }, attribute)) continue;
      throw new BridgeError('conflict', 'the pack gives this attribute another value, by another address or unit', {
        name,
      });
    }
    setEntry<Value | undefined>(asked, attribute, value);
    if (agree(attributes, asked, attribute)) continue;

    if (!Object.hasOwn(attributes, attribute)) rules.checkAddition(name);
    rules.checkUpdate(name);
    // No CSE lets a resource go without one, and tinyIoT does not survive the request.
    if (attribute === 'et' && value === null)
      throw new BridgeError('invalid', 'the expiration time cannot be removed', { name });
    setEntry<Value | undefined>(before, attribute, valueIn(attributes, attribute));
    setEntry<Value | undefined>(after, attribute, value);
    names.push(name);
  }
  if (names.length === 0) return undefined;

  const isLowered = (limit: string): boolean => Number(after[limit] ?? Infinity) < Number(before[limit] ?? Infinity);
  const isFinal = LIMITS.some(isLowered) || PRIVILEGES.some((attribute) => attribute in after);
  const ri = typeof attributes.ri === 'string' ? attributes.ri : undefined;
  return {
    ...requestTo(subject, names, isFinal ? PHASE.delete : PHASE.update),
    kind: 'update',
    root,
    ri,
    before,
    after,
  };
}

async function planCreations(
  asked: readonly ResolvedRecord[],
  subject: Subject,
  update: Update | undefined,
  { reader }: Subjects,
): Promise<Creation[]> {
  asked.forEach(checkInstanceRecord);
  const timed = asked.find(({ t }) => t !== undefined);
  const history = timed ? await naming(timed.n, reader.history(subject.path)) : [];
  const records = notYetIn(history, asked, joinName(subject.path, CONTENT));

  const { cni = 0, mni = Infinity } = subject.resource.attributes;
  const room = Number((update && 'mni' in update.after ? update.after.mni : mni) ?? Infinity);
  // The pack would evict its own instances, and add them again each time that it is sent.
  const excess = records.length > 0 ? asked[room] : undefined;
  if (excess)
    throw new BridgeError('invalid', `${quote(`/${subject.path}`)} holds only ${room} instances ("mni")`, {
      name: excess.n,
    });
  // An instance that is evicted does not come back, so a creation that evicts waits for all else.
  const phase = Number(cni) + records.length > Number(mni ?? Infinity) ? PHASE.delete : PHASE.create;

  const isSeries = tyOf(subject.resource) === TY.timeSeries;
  const [root, ty] = isSeries ? ['m2m:tsi', TY.timeSeriesInstance] : ['m2m:cin', TY.contentInstance];
  const now = Date.now() / 1000;
  // In the order of time, so that `la` is the newest.
  return records
    .toSorted((a, b) => (a.t ?? YEAR_10000) - (b.t ?? YEAR_10000))
    .map((record): Creation => {
      const t = record.t ?? (isSeries ? now : undefined);
      const attributes = { con: jsonValueOf(record), dgt: t === undefined ? undefined : formatTimestamp(t) };
      const { isStructured } = subject;
      return { ...requestTo(subject, [record.n], phase), kind: 'create', root, ty, isStructured, attributes };
    });
}

async function planRemoval({ n: name, t }: ResolvedRecord, subject: Subject, { reader }: Subjects): Promise<Removal> {
  // Each time that such a pack is sent, it would remove another.
  if (t === undefined)
    throw new BridgeError('not-allowed', 'an instance is removed from the history: name "con" and give "t"', { name });
  const { path, resource, isStructured } = subject;
  const instance = (await reader.withInstances(path))?.children.find((child) =>
    historyOf(recordsOf(path, { ...resource, children: [child] })).some((record) => record.t === t),
  );
  const id = instance?.attributes.rn;
  if (typeof id !== 'string') throw new BridgeError('upstream', 'the CSE gives this instance no name', { name });
  return { ...requestTo(subject, [name], PHASE.delete), kind: 'remove', id, isStructured, isIrreversible: true };
}

/** A Record that is to be added to a container's `con` or `la/con`. */
function checkInstanceRecord({ n: name, t }: ResolvedRecord): void {
  if (t === undefined && attributeOf(resourceOf(name)) !== LATEST)
    throw new BridgeError('invalid', 'a Record of the history needs a time: give "t", or write to "la/con"', { name });
  if (t !== undefined && !(t >= 0 && t < YEAR_10000))
    throw new BridgeError('invalid', 'a oneM2M timestamp cannot hold this time', { name, field: 't' });
}

/** Leaves out each timed Record whose instance exists, whichever address and unit the Record has. */
function notYetIn(history: readonly ResolvedRecord[], records: readonly ResolvedRecord[], n: string): ResolvedRecord[] {
  const known = new RecordIndex(history.map((record) => ({ record })));
  return records.filter((record) => {
    const { t } = record;
    if (t === undefined) return true;
    const values = known.matching({ n, t }).map((each) => recordToValue(each.record));
    if (values.some((value) => sameValue(value, recordToValue(record)))) return false;
    if (values.length > 0) {
      const reason = `the instance of the time ${t} has another value, and an instance cannot be changed`;
      throw new BridgeError('conflict', reason, { name: record.n });
    }
    known.add({ record: { ...record, n } });
    return true;
  });
}

function jsonValueOf(record: ResolvedRecord): Value {
  const value = recordToValue(record);
  if (!someLeaf(value, isBytes)) return value;
  throw new BridgeError('invalid', 'a CSE would keep bytes as text: send their base64 in "vs"', { name: record.n });
}

function requestTo(
  { to, extent }: Subject,
  names: string[],
  phase: number,
): Pick<Request, 'phase' | 'names' | 'extent' | 'id' | 'to'> {
  return { phase, names, extent: storedExtent(extent), id: newId(), to };
}

/** IDs sort by their time, because Mobius 2 takes the last name within a second for the latest instance. */
function newId(): string {
  return `senml-${Date.now().toString(36)}${randomBytes(6).toString('hex')}`;
}
