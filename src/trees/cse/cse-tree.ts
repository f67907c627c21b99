import { getOrAdd } from '../../base/collections.js';
import { BridgeError, isKind } from '../../base/error.js';
import type { LimitOptions } from '../../base/limits.js';
import { unlessAllDenied } from '../../engine/access.js';
import { mergeReads, resourcesOf, type Context, type PathQuery, type Query } from '../../engine/tree.js';
import { isWithin } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { isVirtual, segmentsOf, SHORTCUT } from '../../translators/onem2m/address.js';
import { recordsOf } from '../../translators/onem2m/resource.js';
import type { RemoteTree } from '../remote-tree.js';
import { CseReader } from './cse-reader.js';
import type { Cse } from './cse.js';

/** A CSE's resources, read with the caller's originator. It is mounted under the name of the CSEBase. */
export class CseTree implements RemoteTree {
  private readonly readers = new WeakMap<Context, CseReader>();

  constructor(
    private readonly cse: Cse,
    private readonly options: LimitOptions = {},
  ) {}

  async select(queries: readonly Query[], context: Context): Promise<ResolvedRecord[]> {
    const reader = this.readerFor(context);
    const resources = resourcesOf(queries);
    reader.checkCount(resources.length);
    const reads = resources.map(async ({ path, depth }) => {
      const resource = await reader.read(path, depth);
      return resource ? recordsOf(path, resource) : [];
    });
    return mergeReads(await unlessAllDenied(reads));
  }

  extentOf(): Promise<PathQuery[]> {
    return Promise.resolve([{ path: this.cse.name, depth: Infinity }]);
  }

  readonly current = refuseWrite;
  readonly prepare = refuseWrite;
  readonly apply = refuseWrite;
  readonly undo = refuseWrite;

  async has(path: string, context: Context): Promise<boolean> {
    try {
      return path === this.cse.name || (await this.readerFor(context).read(path)) !== undefined;
    } catch (error) {
      if (isKind(error, 'denied')) return true;
      throw error;
    }
  }

  /** Claims a path outside the mount if it starts with `-` or the CSE's ID, or is the ID of one of its resources. */
  async resolve(path: string, context: Context): Promise<string> {
    const segments = segmentsOf(path);
    const isAnonymous = context.originator === undefined && segments[0] !== SHORTCUT;
    if (isWithin(path, this.cse.name) || isAnonymous) return path;

    const place = await this.cse.locate({ prefix: 0, segments }, context);
    if (place.to !== segments.join('/')) return place.path;
    const [id = '', ...rest] = segments;
    if (!rest.every(isVirtual)) return path;
    const { path: idPath } = await this.cse.locate({ prefix: 0, segments: [id] }, context);
    return (await this.isResourceId(idPath, context)) ? place.path : path;
  }

  /** A CSE may refuse what cannot be an ID, rather than not find it. */
  private async isResourceId(path: string, context: Context): Promise<boolean> {
    try {
      return await this.has(path, context);
    } catch (error) {
      if (isKind(error, 'invalid')) return false;
      throw error;
    }
  }

  private readerFor(context: Context): CseReader {
    return getOrAdd(this.readers, context, () => new CseReader(this.cse, context, this.options));
  }
}

function refuseWrite(): Promise<never> {
  return Promise.reject(
    new BridgeError('not-allowed', "a patch cannot change a CSE's resources: send a oneM2M UPDATE"),
  );
}
