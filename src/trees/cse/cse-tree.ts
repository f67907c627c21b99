import { getOrAdd } from '../../base/collections.js';
import { isKind } from '../../base/error.js';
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
import type { RemoteTree } from '../remote-tree.js';
import { extentOfRead } from './cse-extent.js';
import { CseReader } from './cse-reader.js';
import { CseWriter } from './cse-writer.js';
import type { Cse } from './cse.js';
import { planSteps, type CseStep } from './steps.js';
import { naming, Subjects } from './subjects.js';

/** A CSE's resources, read and written with the caller's originator. It is mounted under the name of the CSEBase. */
export class CseTree implements RemoteTree<CseStep> {
  private readonly readers = new WeakMap<Context, CseReader>();
  /** What `current` read for a patch. */
  private readonly subjects = new WeakMap<Context, Subjects>();
  private readonly writer: CseWriter;

  constructor(
    private readonly cse: Cse,
    private readonly options: LimitOptions = {},
  ) {
    this.writer = new CseWriter(cse, options);
  }

  async select(queries: readonly Query[], context: Context): Promise<ResolvedRecord[]> {
    return mergeReads(await unlessAllDenied(readAll(queries, this.readerFor(context))));
  }

  async extentOf(queries: readonly Query[], intent: 'read' | 'write', context: Context): Promise<PathQuery[]> {
    const asRead = resourcesOf(queries).flatMap((query) => extentOfRead(query, this.cse.name));
    if (intent === 'read') return asRead;
    // Only the CSE knows a resource's other address. What it says before the patch has its turn serves nothing else.
    const subjects = await new Subjects(this.cse, context, this.options).ofAll(queries);
    return [...asRead, ...subjects.flatMap(({ extent }) => extent)];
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
    const create = (): CseReader => new CseReader((request) => this.cse.retrieve(request, context), this.options);
    return getOrAdd(this.readers, context, create);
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
