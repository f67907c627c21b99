import { OperationSlot } from '../../engine/operation.js';
import type { Context, ResourceTree } from '../../engine/tree.js';
import { attributeOf, escapeSegment, joinName, resourceOf, rootOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { attributesOf, recordToValue, valueToRecord } from '../../senml/value.js';
import {
  afterCseId,
  belowCseBase,
  LATEST,
  OLDEST,
  pathOf,
  segmentsOf,
  type CseIdentity,
} from '../../translators/onem2m/address.js';
import { timeOf } from '../../translators/onem2m/history.js';
import { isInstance, TY } from '../../translators/onem2m/resource-type.js';
import { tyOfRecords } from '../../translators/onem2m/resource.js';

// Private Records that lead from oneM2M's other addresses to a local resource's path. What they are made from cannot
// change once a resource exists, so they come and go with it.

export const ADDRESS_INDEX = '.bridge/onem2m';
const CSE_BASES = `${ADDRESS_INDEX}/bases`;
const idName = (ri: string): string => `${ADDRESS_INDEX}/ids/${escapeSegment(ri)}`;
const instancesName = (container: string): string => `${ADDRESS_INDEX}/instances/${container}`;

interface CseBase extends CseIdentity {
  readonly path: string;
}

/** The index Records for a new resource, from its own Records. */
export function addressRecords(path: string, own: readonly ResolvedRecord[]): ResolvedRecord[] {
  const ty = tyOfRecords(own);
  if (ty === undefined) return [];
  const { ri, rn = attributeOf(path), csi, spi, st } = attributesOf(own);
  const records: ResolvedRecord[] = [];
  if (typeof ri === 'string') records.push({ n: idName(ri), vs: path });
  if (ty === TY.cseBase) {
    const identity = Object.entries({ path, rn, csi, spi }).filter(([, value]) => typeof value === 'string');
    records.push(valueToRecord(CSE_BASES, Object.fromEntries(identity)));
  }
  if (isInstance(ty)) {
    records.push({
      n: instancesName(resourceOf(path)),
      t: timeOf(own, 'ct'),
      vs: path,
      s: typeof st === 'number' ? st : 0,
    });
  }
  return records;
}

/** The names of the index Records that may have been made from some Records. */
export function addressNames(records: readonly ResolvedRecord[]): string[] {
  const names = records.flatMap(({ n, v, vs }) => {
    if (attributeOf(n) === 'ri' && vs !== undefined) return idName(vs);
    if (attributeOf(n) !== 'ty') return [];
    return v === TY.cseBase ? CSE_BASES : isInstance(v) ? instancesName(resourceOf(resourceOf(n))) : [];
  });
  return [...new Set(names)];
}

/** The path that an index Record leads to. */
export function pathInIndex(record: ResolvedRecord): string {
  return record.vs ?? (recordToValue(record) as unknown as CseBase).path;
}

/** Follows `-`, CSE-IDs, resource IDs, `la` and `ol` to a local resource. */
export class AddressIndex {
  private readonly bases = new OperationSlot<Promise<CseBase[]>>();

  /** A bare `-` means the first local CSEBase only if `ownsShortcut`: in front of a CSE it is that CSE's. */
  constructor(
    private readonly store: ResourceTree,
    private readonly ownsShortcut: boolean,
  ) {}

  async resolve(path: string, context: Context): Promise<string> {
    if (await this.store.has(path, context)) return path;
    const last = attributeOf(path);
    if (last === LATEST || last === OLDEST) {
      const container = await this.resolve(resourceOf(path), context);
      return (await this.instance(container, last, context)) ?? joinName(container, last);
    }
    const other = await this.follow(segmentsOf(path), context);
    if (other === undefined) return path;
    // A path below an existing root stays as it is, unless it is the address of something that exists.
    return (await this.store.has(other, context)) || !(await this.store.has(rootOf(path), context)) ? other : path;
  }

  private async follow(segments: string[], context: Context): Promise<string | undefined> {
    const bases = await this.bases.of(context, () => this.readBases(context));
    const named = bases.find((base) => afterCseId(segments, base));
    const relative = (named && afterCseId(segments, named)) ?? segments;
    const base = named ?? (this.ownsShortcut ? bases[0] : undefined);
    const below = base && belowCseBase(relative, base.rn);
    if (below) return [base.path, ...below.map(escapeSegment)].join('/');

    const [id = '', ...rest] = relative;
    const path = (await this.store.select([{ n: idName(id) }], context))[0]?.vs;
    return path === undefined || rest.length === 0 ? path : joinName(path, pathOf(rest));
  }

  private async readBases(context: Context): Promise<CseBase[]> {
    const records = await this.store.select([{ n: CSE_BASES }], context);
    return records.map((record) => recordToValue(record) as unknown as CseBase);
  }

  /** By creation time, and where a CSE's clock is too coarse for that, by state tag. */
  private async instance(container: string, end: string, context: Context): Promise<string | undefined> {
    const instances = await this.store.select([{ n: instancesName(container) }], context);
    const ordered = instances.toSorted((a, b) => (a.t ?? 0) - (b.t ?? 0) || Number(a.s) - Number(b.s));
    return ordered.at(end === LATEST ? -1 : 0)?.vs;
  }
}
