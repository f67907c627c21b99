import { BridgeError } from '../../base/error.js';
import { sameValue } from '../../base/value.js';
import { RecordIndex } from '../../engine/match.js';
import { checkIsSeconds } from '../../engine/range.js';
import { attributeOf, depthOf, joinName, resourceOf, unescapeSegment } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { FIRST_ABSOLUTE_TIME } from '../../senml/time.js';
import { recordToValue } from '../../senml/value.js';
import { PHASE } from '../../transactions/remote-tree.js';
import { LATEST } from '../../translators/onem2m/address.js';
import { CONTENT, historyOf } from '../../translators/onem2m/history.js';
import { asText, instanceFor } from '../../translators/onem2m/reading.js';
import { TY } from '../../translators/onem2m/resource-type.js';
import { recordsOf, tyOf } from '../../translators/onem2m/resource.js';
import { formatTimestamp } from '../../translators/onem2m/timestamp.js';
import { checkRoom } from './containers.js';
import type { Histories } from './history/histories.js';
import { jsonValueOf, requestTo, type Creation, type NewContainer, type Removal, type Update } from './step.js';
import { naming, type Subject } from './subjects.js';

/** What the steps for instances depend on, beside their container. */
export interface InstancePlanning {
  readonly histories: Histories;
  /** The Records are readings, for which a missing unit is a unit like any other. In a patch it matches all. */
  readonly areReadings: boolean;
  /** The `mni` of a new container, if not the CSE's default. */
  readonly newContainerMni?: number;
}

/** The steps that add instances to a container, and before them those that create it. `update` is that of the same pack. */
export async function planCreations(
  asked: readonly ResolvedRecord[],
  subject: Subject,
  update: Update | undefined,
  { histories, areReadings, newContainerMni }: InstancePlanning,
): Promise<(Creation | NewContainer)[]> {
  asked.forEach(checkInstanceRecord);
  const { path, resource, isStructured, missing } = subject;
  const timed = asked.filter(({ t }) => t !== undefined);
  const history = timed[0] && !missing ? await naming(timed[0].n, histories.records(path, resource, timed)) : [];
  // In the order of time, so that `la` is the newest.
  const records = notYetIn(history, asked, joinName(path, CONTENT), areReadings).toSorted(
    (a, b) => (a.t ?? Number.MAX_VALUE) - (b.t ?? Number.MAX_VALUE),
  );
  const name = records[0]?.n;
  if (name === undefined) return [];

  const isSeries = tyOf(resource) === TY.timeSeries;
  const [root, ty] = isSeries ? ['m2m:tsi', TY.timeSeriesInstance] : ['m2m:cin', TY.contentInstance];
  const { cni = 0, mni = Infinity } = resource.attributes;
  // An instance that is evicted does not come back, so a creation that evicts waits for all else.
  const phase = Number(cni) + records.length > Number(mni ?? Infinity) ? PHASE.delete : PHASE.create;
  const dgt = isSeries ? formatTimestamp(Date.now() / 1000) : undefined;
  const creations = records.map((record): Creation => {
    const { n, t } = record;
    const attributes = t === undefined ? { con: jsonValueOf(record), dgt } : instanceFor({ ...record, t });
    return { ...requestTo(subject, [n], phase), kind: 'create', root, ty, isStructured, attributes, t };
  });

  const bytes = creations.reduce((sum, { attributes: { con = '' } }) => sum + Buffer.byteLength(asText(con)), 0);
  // The CSE itself refuses one instance that is too large.
  const needs = { mni: asked.length, mbs: creations.length > 1 ? bytes : 0 };
  checkRoom(path, missing ? { mni: newContainerMni } : { ...resource.attributes, ...update?.after }, needs, name);
  const containers = (missing ?? []).map((each): NewContainer => ({
    // A parent has the earlier phase, so it is made before its children and undone after them.
    ...requestTo({ ...subject, to: each.parent }, [name], PHASE.create - 1 / depthOf(each.path)),
    kind: 'container',
    path: each.path,
    attributes: { rn: unescapeSegment(attributeOf(each.path)), mni: each.path === path ? newContainerMni : undefined },
    label: each.label,
    needs: each.path === path ? needs : undefined,
  }));
  return [...containers, ...creations];
}

export async function planRemoval(record: ResolvedRecord, subject: Subject, histories: Histories): Promise<Removal> {
  const { n: name, t, u } = record;
  // Each time that such a pack is sent, it would remove another.
  if (t === undefined)
    throw new BridgeError('not-allowed', 'an instance is removed from the history: name "con" and give "t"', { name });
  const { path, resource, isStructured } = subject;
  const instance = (await histories.instances(path, resource, [record])).find((child) =>
    historyOf(recordsOf(path, { ...resource, children: [child] })).some((each) => each.t === t && each.u === u),
  );
  const id = instance?.attributes.rn;
  if (typeof id !== 'string') throw new BridgeError('upstream', 'the CSE gives this instance no name', { name });
  return { ...requestTo(subject, [name], PHASE.delete), kind: 'remove', id, isStructured, isIrreversible: true };
}

/** A Record that is to be added to a container's `con` or `la/con`. */
function checkInstanceRecord({ n: name, t: time }: ResolvedRecord): void {
  if (time === undefined && attributeOf(resourceOf(name)) !== LATEST)
    throw new BridgeError('invalid', 'a Record of the history needs a time: give "t", or write to "la/con"', { name });
  if (time === undefined) return;
  checkIsSeconds(time, { name, time, field: 't' });
  if (time < FIRST_ABSOLUTE_TIME)
    throw new BridgeError('invalid', 'a history cannot hold a time before July 1978', { name, time, field: 't' });
}

/** Leaves out each timed Record whose instance exists, whichever address the Record has. */
function notYetIn(
  history: readonly ResolvedRecord[],
  records: readonly ResolvedRecord[],
  n: string,
  areReadings: boolean,
): ResolvedRecord[] {
  const known = new RecordIndex(history.map((record) => ({ record })));
  const contentOf = (record: ResolvedRecord): ResolvedRecord => ({ n, value: recordToValue(record), s: record.s });
  return records.filter((record) => {
    const { t, u } = record;
    if (t === undefined) return true;
    const others = known.matching({ n, t, u }).filter((each) => !areReadings || each.record.u === u);
    if (others.some((each) => sameValue(contentOf(each.record), contentOf(record)))) return false;
    if (others.length > 0) {
      const reason = `the instance of the time ${t} has another value, and an instance cannot be changed`;
      throw new BridgeError('conflict', reason, { name: record.n, time: t });
    }
    known.add({ record: { ...record, n } });
    return true;
  });
}
