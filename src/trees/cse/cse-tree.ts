import { concat } from '../../base/collections.js';
import { BridgeError, quote } from '../../base/error.js';
import type { LimitOptions } from '../../base/limits.js';
import { entriesOf, pickEntries } from '../../base/value.js';
import { inSlices, mapped, STEP_ITEMS } from '../../base/work.js';
import { unlessAllDenied } from '../../engine/access.js';
import { OperationSlot } from '../../engine/operation.js';
import { alwaysWritten } from '../../engine/patch.js';
import { mergeReads, resourcesOf, type Context, type PathQuery, type Query } from '../../engine/tree.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { attributeRecords, childPath, tyOf } from '../../translators/onem2m/resource.js';
import type { Draft, RemoteTree } from '../../transactions/remote-tree.js';
import { resourcesIn } from '../../translators/onem2m/response-resources.js';
import type { MountContext, Retrieval } from '../mount.js';
import { historyNameOf } from './containers.js';
import { toOfPath } from './cse-address.js';
import { extentOfRead } from './cse-extent.js';
import { CseReader } from './cse-reader.js';
import { CseWriter } from './cse-writer.js';
import type { Cse } from './cse.js';
import { isDenial, retrieveGranted } from './granted-attributes.js';
import { Histories, KnownHistories } from './history/histories.js';
import { KnownExtents } from './known-extents.js';
import type { Send } from './link.js';
import { CseOverwrites, valuesIn } from './overwrites.js';
import { readAll } from './selection.js';
import { planSteps, type CseStep } from './steps.js';
import { naming, Subjects } from './subjects.js';

export interface CseTreeOptions extends LimitOptions {
  /** The `mni` of a container that is created for readings. Without it, the CSE chooses. */
  readonly newContainerMni?: number;
}

/** A CSE's resources, read and written with the caller's originator. */
export class CseTree implements RemoteTree<CseStep> {
  readonly overwrites: CseOverwrites;
  private readonly readers = new OperationSlot<CseReader>();
  private readonly known = new KnownHistories();
  private readonly extents: KnownExtents;
  private readonly writer: CseWriter;

  constructor(
    private readonly cse: Cse,
    private readonly options: CseTreeOptions = {},
  ) {
    this.extents = new KnownExtents(options);
    this.writer = new CseWriter(cse, options, this.known);
    this.overwrites = new CseOverwrites(cse, options);
  }

  select(queries: readonly Query[], context: MountContext): Promise<ResolvedRecord[]> {
    return context.retrieval ? this.retrieve(context.retrieval, context) : this.read(queries, context);
  }

  extentOf(queries: readonly Query[]): PathQuery[] {
    return concat(resourcesOf(queries).map((query) => extentOfRead(query, this.cse)));
  }

  /** Only the CSE knows a resource's other address. What it says before the patch has its lock serves nothing else. */
  async expectedExtentOf(queries: readonly Query[], context: Context): Promise<PathQuery[]> {
    const { known, unknown } = this.extents.take(queries);
    const subjects = await new Subjects(this.cse, context, this.options).ofAll(unknown);
    return [...known, ...subjects.flatMap(({ extent }) => extent)];
  }

  async draft(queries: readonly Query[], context: Context): Promise<Draft<CseStep>> {
    const subjects = new Subjects(this.cse, context, this.options);
    const found = await subjects.ofAll(queries);
    this.extents.keep(found);
    const own = this.cse.originatorOf(context);
    const originator = own === context.originator ? undefined : own;
    const histories = this.historiesOf(subjects.reader, context);
    const planning = {
      histories,
      areReadings: context.readings !== undefined,
      newContainerMni: this.options.newContainerMni,
    };
    return {
      // The steps decide what is a change: `la/con` always is, and another address may give an attribute another value.
      current: mergeReads(await Promise.all(readAll(queries, subjects.reader, histories))).map(alwaysWritten),
      extent: found.flatMap(({ extent }) => extent),
      shown: (step, attributes) => valuesIn(found, step, attributes),
      plan: async (changes) => (await planSteps(changes, subjects, planning)).map((step) => ({ ...step, originator })),
    };
  }

  apply(step: CseStep, context: Context): Promise<void> {
    return naming(step.names[0], this.writer.apply(step, context), step.kind === 'create' ? step.t : undefined);
  }

  undo(step: CseStep, context: Context): Promise<boolean> {
    return this.writer.undo(step, { ...context, originator: step.originator ?? context.originator });
  }

  async children(path: string, limit: number, context: Context): Promise<string[]> {
    return (await this.typedChildren(path, limit, context)).map(({ segment }) => segment);
  }

  async typedChildren(path: string, limit: number, context: Context): Promise<{ segment: string; ty: number }[]> {
    const children = await this.readerFor(context).children(path, limit);
    return children.map((child) => ({ segment: childPath('', child), ty: tyOf(child) }));
  }

  check(): Promise<void> {
    return this.cse.check();
  }

  async has(path: string, context: MountContext): Promise<boolean> {
    // The response itself tells the caller if there is no such resource.
    return context.retrieval !== undefined || this.readerFor(context).exists(path);
  }

  historyNameOf(name: string): Promise<string> {
    return Promise.resolve(historyNameOf(name));
  }

  private async read(queries: readonly Query[], context: Context): Promise<ResolvedRecord[]> {
    const reader = this.readerFor(context);
    return mergeReads(await unlessAllDenied(readAll(queries, reader, this.historiesOf(reader, context))));
  }

  /** The CSE is asked for the whole resource first, as most get an attribute list wrong. */
  private async retrieve(retrieval: Retrieval, context: Context): Promise<ResolvedRecord[]> {
    const { path, request, attributes: wanted } = retrieval;
    const to = toOfPath(path, this.cse.identity);
    if (to === undefined) throw new BridgeError('not-found', `there is no resource ${quote(request.to)}`);
    const send: Send = (each) => this.cse.retrieve({ ...each, to }, context);
    const whole = await send(request);
    retrieval.response =
      (wanted && isDenial(whole) ? await retrieveGranted(request, wanted, send) : undefined) ?? whole;
    const isWanted = (name: string): boolean => wanted?.includes(name) ?? true;
    const found = resourcesIn(retrieval.response, path);
    const recordsOf = ([at, { attributes }]: (typeof found)[number]): ResolvedRecord[] =>
      attributeRecords(at, entriesOf(pickEntries(attributes, isWanted)));
    return concat(found.length > STEP_ITEMS ? await inSlices(mapped(found, recordsOf)) : found.map(recordsOf));
  }

  private historiesOf(reader: CseReader, context: Context): Histories {
    return new Histories(reader, this.known, this.cse.originatorOf(context));
  }

  private readerFor(context: Context): CseReader {
    return this.readers.of(context, () => new CseReader(this.cse, context, this.options));
  }
}
