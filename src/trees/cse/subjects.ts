import { getOrAdd } from '../../base/collections.js';
import { TaskGroup } from '../../base/concurrency.js';
import { BridgeError, quote } from '../../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../../base/limits.js';
import { stringifyJson } from '../../formats/json.js';
import {
  isPathQuery,
  resourcesOf,
  type Context,
  type PathQuery,
  type Query,
  type Readings,
} from '../../engine/tree.js';
import { attributeOf, joinName, resourceOf } from '../../senml/name.js';
import {
  belowCseBase,
  cseRelativeId,
  FAN_OUT_POINT,
  LATEST,
  parseAddress,
  segmentsOf,
} from '../../translators/onem2m/address.js';
import { CONTENT } from '../../translators/onem2m/history.js';
import { hasHistory } from '../../translators/onem2m/resource-type.js';
import { tyOf, type Resource } from '../../translators/onem2m/resource.js';
import { checkName, nameLabelOf } from './containers.js';
import { pathOfTo, toOfPath } from './cse-address.js';
import { extentOfWrite } from './cse-extent.js';
import { CseReader } from './cse-reader.js';
import type { Cse } from './cse.js';
import { namedAttributes } from './granted-attributes.js';

/** The resource that a Patch Record changes. For `…/la/con` that is the container. */
export interface Subject {
  /** The same for all of its addresses. */
  readonly key: string;
  /** Its path in the pack. */
  readonly path: string;
  /** Where requests go: its structured address, if that is known. */
  readonly to: string;
  readonly isStructured: boolean;
  /** With all of its attributes, or else with those that the pack names. */
  readonly resource: Resource;
  readonly extent: readonly PathQuery[];
  /** For a container that readings need and the CSE lacks: it and its missing ancestors, each with its parent's address. */
  readonly missing?: readonly { readonly path: string; readonly parent: string; readonly label?: string }[];
}

/** Finds the resources of one patch, as they are now. */
export class Subjects {
  readonly reader: CseReader;
  private readonly found = new Map<string, Promise<Subject | undefined>>();
  private readonly planned = new Map<string, Promise<Subject>>();
  private readonly tasks: TaskGroup;
  private named = new Map<string, Set<string>>();

  constructor(
    private readonly cse: Cse,
    private readonly context: Context,
    private readonly options: LimitOptions,
  ) {
    this.reader = CseReader.fresh(cse, context, options);
    this.tasks = new TaskGroup(limitOf(options, 'upstreamConcurrency'));
  }

  /** The subjects of all names among the queries. */
  async ofAll(queries: readonly Query[]): Promise<Subject[]> {
    this.reader.checkCount(resourcesOf(queries).length);
    this.named = namedAttributes(queries);
    const names = new Set(queries.flatMap((query) => (isPathQuery(query) ? [] : query.n)));
    const subjects = [...new Set(await Promise.all([...names].map((name) => this.of(name))))];
    const limit = limitOf(this.options, 'newContainers');
    const needed = new Set<string>();
    for (const { path, missing = [] } of subjects) {
      for (const each of missing) needed.add(each.path);
      if (needed.size > limit) throw overLimit('the pack', 'newContainers', limit, { name: joinName(path, CONTENT) });
    }
    return subjects;
  }

  /** Refuses, by name, a Record that has no subject. */
  async of(name: string): Promise<Subject> {
    const path = resourceOf(name);
    if (segmentsOf(path).includes(FAN_OUT_POINT))
      throw new BridgeError('not-allowed', "a fan-out cannot be undone: name the group's members", { name });
    const containerPath = containerOf(name);
    if (containerPath !== undefined) {
      const container = await naming(name, this.at(containerPath));
      if (container && hasHistory(tyOf(container.resource))) return container;
    }
    const subject = await naming(name, this.at(path));
    const { readings } = this.context;
    if (readings?.sentNames.has(name)) return naming(name, this.containerFor(name, subject, readings));
    if (subject) return subject;
    throw new BridgeError('not-found', `there is no resource ${quote(`/${path}`)}`, { name });
  }

  /** Readings go to a container, which is created if need be. */
  private async containerFor(history: string, existing: Subject | undefined, readings: Readings): Promise<Subject> {
    const path = resourceOf(history);
    let name = readings.sentNames.get(history) ?? path;
    if (existing) {
      if (!hasHistory(tyOf(existing.resource)))
        throw new BridgeError('conflict', `${quote(`/${path}`)} is no container, and cannot hold readings`);
      checkName(path, existing.resource.attributes, nameLabelOf(name, path));
      return existing;
    }
    return getOrAdd(this.planned, path, async () => {
      const { identity } = this.cse;
      const missing = [];
      for (let at = path; at === path || !(await this.reader.exists(at)); at = resourceOf(at)) {
        const parent = toOfPath(resourceOf(at), identity);
        if (parent === undefined) throw new BridgeError('not-found', `there is no resource ${quote(`/${at}`)}`);
        if (!(await readings.mayCreate(at)))
          throw new BridgeError('denied', `the container ${quote(`/${at}`)} is missing, and may not be created`);
        missing.unshift({ path: at, parent, label: nameLabelOf(name, at) });
        name = resourceOf(name);
      }
      const to = toOfPath(path, identity) ?? '';
      const isStructured = (await this.structuredAddress(to, undefined)) !== undefined;
      const extent = isStructured
        ? missing.map((each) => ({ path: each.path, depth: 1 }))
        : extentOfWrite(undefined, undefined, 1, this.cse);
      const resource = { root: 'm2m:cnt', attributes: {}, children: [] };
      return { key: path, path, to, isStructured, resource, extent, missing };
    });
  }

  private at(path: string): Promise<Subject | undefined> {
    return getOrAdd(this.found, path, async () => {
      const resource = await this.reader.readAtLeast(path, [...(this.named.get(path) ?? [])]);
      const to = toOfPath(path, this.cse.identity);
      if (to === undefined || !resource) return undefined;
      const { ri, ct = null } = resource.attributes;
      // A caller who is granted only some attributes may not learn the ID, which leaves the other address unknown.
      const id = typeof ri === 'string' ? cseRelativeId(ri) : undefined;
      const structured = await this.structuredAddress(to, id);
      // A container's instances come and go with its changes.
      const extent = extentOfWrite(structured, id, hasHistory(tyOf(resource)) ? 1 : 0, this.cse);
      // Another CSE may use the same ID.
      const key = id === undefined ? path : stringifyJson([id, ct]);
      return { key, path, to: structured ?? to, isStructured: structured !== undefined, resource, extent };
    });
  }

  private async structuredAddress(to: string, id: string | undefined): Promise<string | undefined> {
    const { prefix, segments } = parseAddress(to);
    if (prefix > 0) return undefined;
    const { identity } = this.cse;
    if (belowCseBase(segments, identity.rn)) return toOfPath(pathOfTo(to, this.cse), identity);
    return id === undefined ? undefined : this.tasks.run(() => this.cse.structuredAddress(id, this.context));
  }
}

/** The path before `/la/con`, if a name ends so. */
export function containerOf(name: string): string | undefined {
  const path = resourceOf(name);
  return attributeOf(name) === CONTENT && attributeOf(path) === LATEST ? resourceOf(path) : undefined;
}

/** Puts a failure down to a Record, unless it names one already. */
export async function naming<T>(name: string | undefined, operation: Promise<T>, time?: number): Promise<T> {
  try {
    return await operation;
  } catch (error) {
    if (!(error instanceof BridgeError) || error.place.name !== undefined) throw error;
    throw error.restated(error.reason, { ...error.place, name, time });
  }
}
