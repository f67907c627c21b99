import { isKind } from '../../base/error.js';
import type { ValueMap } from '../../base/value.js';
import { unlessAllDenied } from '../../engine/access.js';
import { alwaysWritten } from '../../engine/patch.js';
import { resourcesOf, type PathQuery, type Query } from '../../engine/tree.js';
import { untyped } from '../../formats/cbor.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { repToRecords } from '../../translators/ocf/representation.js';
import type { Draft, RemoteTree } from '../../transactions/remote-tree.js';
import type { MountContext } from '../mount.js';
import { DeviceReader, type Reading } from './device-reader.js';
import { DeviceWriter } from './device-writer.js';
import type { Device } from './device.js';
import { DeviceOverwrites } from './overwrites.js';
import { planUpdates, type Update } from './updates.js';

/** The Resources of an OCF device, below the name that it is mounted under. Their Properties are the Records. */
export class DeviceTree implements RemoteTree<Update> {
  readonly overwrites: DeviceOverwrites;
  private readonly writer: DeviceWriter;

  constructor(private readonly device: Device) {
    this.writer = new DeviceWriter(device);
    this.overwrites = new DeviceOverwrites(device);
  }

  async select(queries: readonly Query[], context: MountContext): Promise<ResolvedRecord[]> {
    const reader = new DeviceReader(this.device, await this.device.directory(), context);
    return (await unlessAllDenied(await reader.read(queries))).flat().flatMap(recordsOf);
  }

  async has(path: string, context: MountContext): Promise<boolean> {
    if (path === this.device.name) return true;
    // Only an observation of the Resource tells of its removal.
    if (context.watchesExistence) await unlessDenied(this.select([{ path, depth: 0 }], context));
    const directory = await this.device.directory();
    if (directory.has(path)) return true;
    const resource = directory.at(path);
    return resource !== undefined && (await this.device.client.retrieve(resource.retrieveTarget)).code !== '4.04';
  }

  async check(): Promise<void> {
    await this.device.client.discover('/oic/d');
  }

  async children(path: string, limit: number): Promise<string[]> {
    return (await this.device.directory()).children(path).slice(0, limit);
  }

  extentOf(queries: readonly Query[]): PathQuery[] {
    return resourcesOf(queries);
  }

  async draft(queries: readonly Query[]): Promise<Draft<Update>> {
    const reader = new DeviceReader(this.device, await this.device.directory());
    // Unlike Records, readings have the number types.
    const readings = (await Promise.all(await reader.read(queries))).flat();
    return {
      // To write the value that a Property has may do something, such as run a scene again.
      current: readings.flatMap(recordsOf).map(alwaysWritten),
      shown: ({ path }) => readings.find(({ resource }) => resource.path === path)?.rep ?? {},
      plan: (changes) => planUpdates(changes, readings, this.device.options),
    };
  }

  apply(update: Update): Promise<void> {
    return this.writer.apply(update);
  }

  undo(update: Update): Promise<boolean> {
    return this.writer.undo(update);
  }
}

function recordsOf({ resource, rep }: Reading): ResolvedRecord[] {
  return repToRecords(resource.path, untyped(rep) as ValueMap);
}

async function unlessDenied(read: Promise<unknown>): Promise<void> {
  try {
    await read;
  } catch (error) {
    if (!isKind(error, 'denied')) throw error;
  }
}
