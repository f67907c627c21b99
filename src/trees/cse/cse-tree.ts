import { concat, getOrAdd } from '../../base/collections.js';
import { BridgeError, isKind, quote } from '../../base/error.js';
import type { LimitOptions } from '../../base/limits.js';
import { unlessAllDenied } from '../../engine/access.js';
import { alwaysWritten } from '../../engine/patch.js';
import {
  isPathQuery,
  mergeReads,
  resourcesOf,
  type Change,
  type Context,
  type PathQuery,
  type Query,
} from '../../engine/tree.js';
import { attributeOf, isWithin, resourceOf } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { isVirtual, segmentsOf, SHORTCUT } from '../../translators/onem2m/address.js';
import { CONTENT, historyOf } from '../../translators/onem2m/history.js';
import { hasHistory } from '../../translators/onem2m/resource-type.js';
import { childPath, recordsOf, tyOf } from '../../translators/onem2m/resource.js';
import type { RemoteTree } from '../../transactions/remote-tree.js';
import { extentOfRead } from './cse-extent.js';
import { CseReader, type Sender } from './cse-reader.js';
import { CseWriter } from './cse-writer.js';
import type { Cse } from './cse.js';
import { KnownExtents } from './known-extents.js';
import { planSteps, type CseStep } from './steps.js';
import { naming, Subjects } from './subjects.js';

/** A CSE's resources, read and written with the caller's originator. It is mounted under the name of the CSEBase. */
export class CseTree implements RemoteTree<CseStep> {
  private readonly readers = new WeakMap<Context, CseReader>();
  /** What `current` read for a patch. */
  private readonly subjects = new WeakMap<Context, Subjects>();
  private readonly extents: KnownExtents;
  private readonly writer: CseWriter;

  constructor(
    private readonly cse: Cse,
    private readonly options: LimitOptions = {},
  ) {
    this.extents = new KnownExtents(options);
    this.writer = new CseWriter(cse, options);
  }

  async select(queries: readonly Query[], context: Context): Promise<ResolvedRecord[]> {
    return mergeReads(await unlessAllDenied(readAll(queries, this.readerFor(context))));
  }

  async extentOf(queries: readonly Query[], intent: 'read' | 'write', context: Context): Promise<PathQuery[]> {
    const asRead = concat(resourcesOf(queries).map((query) => extentOfRead(query, this.cse.name)));
    if (intent === 'read') return asRead;
    const current = this.subjects.get(context);
    const { known, unknown } = current ? { known: [], unknown: queries } : this.extents.take(queries);
    // Only the CSE knows a resource's other address. What it says before the patch has its turn serves nothing else.
    const subjects = await (current ?? new Subjects(this.cse, context, this.options)).ofAll(unknown);
    if (current) this.extents.keep(subjects);
    return [...asRead, ...known, ...subjects.flatMap(({ extent }) => extent)];
  }

  async current(queries: readonly Query[], context: Context): Promise<ResolvedRecord[]> {
    const subjects = this.subjectsFor(context);
    await subjects.ofAll(queries);
    // `prepare` decides what is a change: `la/con` always is, and another address may give an attribute another value.
    return mergeReads(await Promise.all(readAll(queries, subjects.reader))).map(alwaysWritten);
  }

  prepare(changes: readonly Change[], _current: unknown, context: Context): Promise<CseStep[]> {
    return planSteps(changes, this.subjectsFor(context));
  }

  apply(step: CseStep, context: Context): Promise<void> {
    return naming(step.names[0], this.writer.apply(step, context));
  }

  undo(step: CseStep, context: Context): Promise<boolean> {
    return this.writer.undo(step, context);
  }

  async children(path: string, limit: number, context: Context): Promise<string[]> {
    return (await this.readerFor(context).children(path, limit)).map((child) => childPath('', child));
  }

  check(): Promise<void> {
    return this.cse.check();
  }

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
    try {
      return await this.claim(path, segments, context);
    } catch (error) {
      if (!isKind(error, 'upstream', 'timeout')) throw error;
      // To guess would let a local resource swallow a write that is meant for the CSE, and hide its target for good.
      const reason = `${quote(`/${path}`)} is not local, and may be an address on the CSE: ${error.reason}`;
      throw new BridgeError(error.kind, reason, { cause: error.cause });
    }
  }

  private async claim(path: string, segments: string[], context: Context): Promise<string> {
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
    const send: Sender = (request, isFresh) =>
      isFresh ? this.cse.retrieveFresh(request, context) : this.cse.retrieve(request, context);
    return getOrAdd(this.readers, context, () => new CseReader(send, this.cse.heldChildren, this.options));
  }

  private subjectsFor(context: Context): Subjects {
    return getOrAdd(this.subjects, context, () => new Subjects(this.cse, context, this.options));
  }
}

/** The Records of each resource that queries are about. A container's history lies one level below it. */
function readAll(queries: readonly Query[], reader: CseReader): Promise<ResolvedRecord[]>[] {
  const resources = resourcesOf(queries);
  reader.checkCount(resources.length);
  const names = queries.flatMap((query) => (isPathQuery(query) ? [] : query.n));
  const withContent = new Set(names.filter((name) => attributeOf(name) === CONTENT).map(resourceOf));
  return resources.map(async ({ path, depth }) => {
    const resource = await reader.read(path, depth);
    if (!resource) return [];
    const records = recordsOf(path, resource);
    if (depth > 0) return [...records, ...historyOf(records)];
    return withContent.has(path) && hasHistory(tyOf(resource))
      ? [...records, ...(await reader.history(path))]
      : records;
  });
}
