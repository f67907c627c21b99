import { TaskGroup } from '../../base/concurrency.js';
import { isKind } from '../../base/error.js';
import { limitOf } from '../../base/limits.js';
import { isPathQuery, resourcesOf, type Query } from '../../engine/tree.js';
import type { Watch } from '../../engine/watch.js';
import { isTypedMap, type TypedMap, type TypedValue } from '../../formats/cbor-double.js';
import { attributeOf, resourceOf, unescapeSegment } from '../../senml/name.js';
import { Extent } from '../../transactions/extent.js';
import { IF } from '../../translators/ocf/interfaces.js';
import type { DeviceRetrieval, MountContext } from '../mount.js';
import type { DeviceResource } from './device-resource.js';
import { propertiesIn, type Device } from './device.js';
import type { Directory } from './directory.js';
import type { DeviceReply } from './reply.js';

/** A Resource that exists, with at least those of its Properties that were asked for. */
export interface Reading {
  readonly resource: DeviceResource;
  readonly rep: TypedMap;
}

interface Need {
  readonly resource: DeviceResource;
  wanted: Set<string> | 'all';
  rep?: TypedMap;
}

/** About how many items of a batch fit in one block, and so cost one request. */
const ITEMS_PER_BLOCK = 16;

/** One read of a device, in as few requests as it takes. */
export class DeviceReader {
  private readonly tasks: TaskGroup;

  constructor(
    private readonly device: Device,
    private readonly directory: Directory,
    private readonly context: MountContext = {},
  ) {
    this.tasks = new TaskGroup(limitOf(device.options, 'upstreamConcurrency'));
  }

  /** One result for each Resource, as the device may deny some and not others. */
  async read(queries: readonly Query[]): Promise<Promise<Reading[]>[]> {
    const needs = this.needsOf(queries);
    for (const need of needs) if (need.resource.isKnown(need.wanted)) need.rep = need.resource.common;
    const open = (): Need[] => needs.filter(({ rep }) => !rep);
    this.directory.checkCount(open().length, 'the request');

    const { watch, deviceRetrieval } = this.context;
    if (watch) await Promise.all([...open(), ...this.deletedAmong(queries)].map((need) => this.observe(need, watch)));
    const asked = needs.find(({ resource }) => resource.path === deviceRetrieval?.path);
    if (asked && deviceRetrieval) asked.rep = await this.readAsAsked(asked.resource, deviceRetrieval);
    await this.readBatches(open().filter(({ resource, wanted }) => resource.mayComeInBatch(wanted)));
    return needs.map(async ({ resource, rep: known }) => {
      const rep = known ?? propertiesIn(await this.retrieve(resource.retrieveTarget), resource);
      if (rep && !known) this.device.observations.found(resource.path);
      if (rep?.links && resource.hasBatch && !resource.members) this.directory.learnMembers(resource, rep.links);
      return rep ? [{ resource, rep }] : [];
    });
  }

  private needsOf(queries: readonly Query[]): Need[] {
    const needs = new Map<string, Need>();
    for (const query of resourcesOf(queries.filter(isPathQuery))) {
      for (const resource of this.directory.within(query)) needs.set(resource.path, { resource, wanted: 'all' });
    }
    for (const query of queries) {
      if (isPathQuery(query)) continue;
      const path = resourceOf(query.n);
      const resource = needs.get(path)?.resource ?? this.directory.at(path);
      if (!resource) continue;
      const need = needs.get(path) ?? { resource, wanted: new Set() };
      if (need.wanted !== 'all') need.wanted.add(unescapeSegment(attributeOf(query.n)));
      needs.set(path, need);
    }
    return [...needs.values()];
  }

  /** Discovery no longer lists them, but a read of what they lay below is to hear of their return. */
  private deletedAmong(queries: readonly Query[]): Need[] {
    const subtrees = new Extent(queries.filter(isPathQuery));
    const deleted = this.device.observations.absent.filter(({ path }) =>
      subtrees.contains(new Extent([{ path, depth: 0 }])),
    );
    return deleted.map((resource) => ({ resource, wanted: 'all' }));
  }

  /** The answer depends on the query, so it says nothing about the Resource that would be worth keeping. */
  private async readAsAsked(resource: DeviceResource, request: DeviceRetrieval): Promise<TypedMap> {
    const reply = await this.retrieve(resource.targetOf(request));
    if (!reply.isSuccess) throw reply.refusalAsGiven();
    return resource.withCommon(reply.representation());
  }

  private async observe(need: Need, watch: Watch): Promise<void> {
    const { resource } = need;
    const { observations } = this.device;
    if (resource.isObservable === false) return;
    await this.tasks.run(async () => {
      await watch.dependOn(observations, resource.path, (listener) => observations.subscribe(resource, listener)).ready;
    });
    const state = observations.stateOf(resource.path);
    need.rep = state && resource.fromBaseline(state);
  }

  /** Fills in the needs that a Collection covers, wherever its batch costs fewer requests than they would. */
  private async readBatches(needs: readonly Need[]): Promise<void> {
    const collections = this.directory.collections.filter(({ isBatchFaulty }) => !isBatchFaulty);
    if (needs.length < 2) return;
    const unread = collections.filter(({ members }) => !members);
    if (unread.length < needs.length) await Promise.all(unread.map((collection) => this.readMembers(collection)));

    const left = new Map(needs.map((need) => [need.resource.path, need]));
    const savingOf = ({ members = new Set() }: DeviceResource): number =>
      [...members].filter((path) => left.has(path)).length - Math.ceil(members.size / ITEMS_PER_BLOCK);
    const ranked = collections.map((collection) => ({ collection, saving: savingOf(collection) }));
    const batches = [];
    for (const { collection } of ranked.sort((a, b) => b.saving - a.saving)) {
      if (savingOf(collection) <= 0) continue;
      const covered = [...(collection.members ?? [])].flatMap((path) => left.get(path) ?? []);
      for (const { resource } of covered) left.delete(resource.path);
      batches.push(this.readBatch(collection, covered));
    }
    await Promise.all(batches);
  }

  private async readMembers(collection: DeviceResource): Promise<void> {
    this.directory.learnMembers(collection, await this.itemsOf(collection, IF.linksList));
  }

  private async readBatch(collection: DeviceResource, needs: readonly Need[]): Promise<void> {
    const reps = new Map<string | undefined, TypedMap>();
    for (const { href, rep } of (await this.itemsOf(collection, IF.batch)).filter(isTypedMap)) {
      if (typeof href === 'string' && isTypedMap(rep)) reps.set(this.directory.pathOf({ href }), rep);
    }
    for (const need of needs) need.rep = need.resource.fromBatch(reps.get(need.resource.path) ?? {}, need.wanted);
  }

  /** None if it fails. An error does not say which `rep` is a member's diagnostic, so the members are asked instead. */
  private async itemsOf(collection: DeviceResource, ocfInterface: string): Promise<TypedValue[]> {
    const reply = await this.retrieve(collection.through(ocfInterface));
    try {
      const items = reply.isSuccess && reply.content();
      if (Array.isArray(items)) return items;
    } catch (error) {
      if (!isKind(error, 'upstream')) throw error;
    }
    collection.isBatchFaulty = true;
    return [];
  }

  private retrieve(target: string): Promise<DeviceReply> {
    const { device, context } = this;
    return this.tasks.run(() => (context.watch ? device.retrieveShared(target) : device.client.retrieve(target)));
  }
}
