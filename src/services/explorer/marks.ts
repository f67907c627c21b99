import { groupBy } from '../../base/collections.js';
import { bareName, joinName, resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { attributesOf } from '../../senml/value.js';
import { isOcfResource } from '../../translators/ocf/interfaces.js';
import { wordsOf } from '../../translators/ocf/links.js';
import { rootOfRecords, tyOfRecords } from '../../translators/onem2m/resource.js';
import type { Mount } from '../../trees/mount.js';
import { orNothing, type Reader } from './preview.js';
import { typeNameOf } from './type-names.js';

/** What says which kind of resource is at a path. A plain SenML resource has none of it. */
export interface Marks {
  readonly ty?: number;
  /** The root element of a oneM2M resource. */
  readonly root?: string;
  /** The `rt` and `if` of an OCF Resource. */
  readonly ocf?: { readonly types: readonly string[]; readonly interfaces: readonly string[] };
}

/** A device's Links tell `rt` and `if`, so the device itself is not asked for them. */
const ATTRIBUTES: Record<Mount['kind'], readonly string[]> = {
  cse: ['ty'],
  host: ['ty'],
  ocf: ['rt', 'if'],
  local: ['ty', 'rt', 'if'],
};

/** The marks of some resources by path, as far as the caller may read them. */
export async function marksOf(paths: readonly string[], { resources, context }: Reader): Promise<Map<string, Marks>> {
  const pack = paths.flatMap((path) =>
    ATTRIBUTES[resources.mounts.mountOf(path).kind].map((attribute) => ({ n: joinName(path, attribute) })),
  );
  const records = pack.length > 0 ? await resources.engine.fetch('', pack, context).catch(orNothing) : [];
  const byPath = groupBy(records, ({ n }) => resourceOf(bareName(n)));
  return new Map([...byPath].map(([path, own]) => [path, marksIn(own)]));
}

function marksIn(records: readonly ResolvedRecord[]): Marks {
  const ty = tyOfRecords(records);
  if (ty !== undefined) return { ty, root: rootOfRecords(records) };
  const properties = attributesOf(records);
  return isOcfResource(properties)
    ? { ocf: { types: wordsOf(properties.rt), interfaces: wordsOf(properties.if) } }
    : {};
}

/** The type that the page shows. */
export function typeOf({ ty, ocf }: Marks): string | undefined {
  return ty === undefined ? ocf?.types[0] : typeNameOf(ty);
}
