import { randomUUID } from 'node:crypto';
import type { Context, Plan, ResourceTree } from '../../engine/tree.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import { decodeTypedCbor, encodeCbor } from '../../formats/cbor.js';
import { fromBase64url, toBase64url } from '../../senml/base64.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { recordsToRep, repToRecords } from '../../translators/ocf/representation.js';

const DIRECTORY = '.bridge/ocf/';
const DEVICE = `${DIRECTORY}device`;
export const RESOURCES = `${DIRECTORY}resources`;
const NUMBERS = `${DIRECTORY}numbers`;

export const isInDirectory = (name: string): boolean => name.startsWith(DIRECTORY);
/** The private Record that lists a resource for discovery. */
export const listingName = (path: string): string => `${RESOURCES}/${path}`;
/** The private Record with the number types that a resource was loaded with. */
export const numbersName = (path: string): string => `${NUMBERS}/${path}`;
export const isNumbersName = (name: string): boolean => name.startsWith(numbersName(''));

export function numbersRecord(path: string, numbers: TypedMap): ResolvedRecord {
  return { n: numbersName(path), vd: toBase64url(encodeCbor(numbers)) };
}

/** The number types among some Records, by the path of their resource. */
export function numberTypesOf(records: readonly ResolvedRecord[]): Map<string, TypedMap> {
  const entryOf = ({ n, vd = '' }: ResolvedRecord): [string, TypedMap] => [
    n.slice(numbersName('').length),
    decodeTypedCbor(fromBase64url(vd)) as TypedMap,
  ];
  return new Map(records.filter(({ n }) => isNumbersName(n)).map(entryOf));
}

type Identity = Readonly<Record<'di' | 'piid' | 'pi', string>>;

/** What the store knows of the bridge as an OCF Device. */
export class OcfDirectory {
  private known: Identity | undefined;

  constructor(private readonly store: ResourceTree) {}

  /** Made at the first call, in one update, so that bridges that share a store agree. */
  async identity(): Promise<Identity> {
    if (this.known) return this.known;
    const queries = [{ path: DEVICE, depth: 0 }];
    const fresh = repToRecords(DEVICE, { di: randomUUID(), piid: randomUUID(), pi: randomUUID() });
    const plan: Plan = (current) => (current.length > 0 ? [] : fresh.map((after) => ({ after })));
    await this.store.update(queries, plan, {});
    return (this.known = recordsToRep(DEVICE, await this.store.select(queries, {})) as Identity);
  }

  async paths(context: Context): Promise<string[]> {
    const listings = await this.store.select([{ path: RESOURCES, depth: Infinity }], context);
    return listings.map(({ n }) => n.slice(listingName('').length));
  }

  async numberTypes(paths: readonly string[]): Promise<Map<string, TypedMap>> {
    const queries = paths.map((path) => ({ n: numbersName(path) }));
    return numberTypesOf(await this.store.select(queries, {}));
  }
}
