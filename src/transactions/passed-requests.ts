import { BridgeError } from '../base/error.js';
import type { Context } from '../engine/tree.js';
import { rootOf } from '../senml/name.js';
import { Doubts, type ResourceDoubts } from './doubts.js';
import { Extent } from './extent.js';
import { extentOfSteps, isWatch, type Journal, type JournalEntry, type NotedStep } from './journal.js';
import { treeAt, type Remotes } from './patch.js';
import type { Values } from './remote-tree.js';
import type { Rollbacks } from './rollbacks.js';
import type { Claims } from './claims.js';
import type { Undo } from './undo.js';

/** A request that goes to a mount's peer as it came. */
export interface Passed<T> {
  readonly mount: string;
  /** The path that it goes to. It is asked for only if the journal has something on the mount. */
  readonly path: () => Promise<string>;
  readonly send: () => Promise<T>;
}

export interface PassedUpdate<T> extends Passed<T> {
  /** Waits for the client to send the request, so that a slow one holds no claim. It is called before `send`, or not at all. */
  readonly receive?: () => Promise<void>;
  /** The values that it has set, if they can be told. It is called after `send`, or not at all. */
  readonly values: () => Values | undefined;
  readonly isSuccess: (reply: T) => boolean;
  /** Frees a reply that the caller will not get. */
  readonly discard?: (reply: T) => void;
}

/** Keeps requests that are passed through from seeing a stranded patch, and from being undone with another's. */
export class PassedRequests {
  constructor(
    private readonly journal: Journal,
    private readonly claims: Claims,
    private readonly rollbacks: Rollbacks,
    private readonly undo: Undo,
    private readonly remotes: Remotes,
  ) {}

  read<T>(request: Passed<T>): Promise<T> {
    if (this.rollbacks.strandedPatches.length === 0) return request.send();
    return request.path().then((path) => {
      this.rollbacks.checkReadable(this.extentAt(request.mount, path));
      return request.send();
    });
  }

  /** An update of a resource that the journal has something on takes a claim, in which its values become the right ones. */
  async update<T>(request: PassedUpdate<T>): Promise<T> {
    const undone: NotedStep[] = [];
    this.undo.witnesses.add(undone);
    try {
      const path = await this.pathIfJournalled(request);
      if (path === undefined) return await this.withoutClaim(request, undone);
      await request.receive?.();
      return await this.inTurn(request, path, request.send);
    } finally {
      this.undo.witnesses.delete(undone);
    }
  }

  /** A patch of the resource may begin, and fail, while the update is on its way. `undone` grows meanwhile. */
  private async withoutClaim<T>(request: PassedUpdate<T>, undone: readonly NotedStep[]): Promise<T> {
    const reply = await request.send();
    if (!request.isSuccess(reply)) return reply;
    try {
      const path = await this.pathIfJournalled(request).catch(() => undefined);
      if (path !== undefined) await this.inTurn(request, path, () => Promise.resolve(reply));
      if (undone.length === 0 || !(await this.sharesAttribute(request, undone))) return reply;
      throw new BridgeError('unavailable', 'the update was sent, but may have been undone with a patch that failed');
    } catch (error) {
      request.discard?.(reply);
      throw error;
    }
  }

  private async sharesAttribute<T>(request: PassedUpdate<T>, steps: readonly NotedStep[]): Promise<boolean> {
    const own = steps.filter(({ mount }) => mount === request.mount);
    if (own.length === 0) return false;
    const { overwrites } = treeAt(this.remotes, request.mount);
    const values = request.values();
    const isSet = (attribute: string): boolean => !values || Object.hasOwn(values, attribute);
    const rivals = own.filter(({ step }) => Object.keys(overwrites.of(step)?.before ?? {}).some(isSet));
    return rivals.length > 0 && extentOfSteps(rivals).overlaps(this.extentAt(request.mount, await request.path()));
  }

  private async pathIfJournalled({ mount, path: pathOf }: Passed<unknown>): Promise<string | undefined> {
    const stranded = this.rollbacks.strandedPatches;
    const entries = await this.journal.entries().catch(() => this.journal.latestEntries.filter(isWatch));
    const extents = [
      ...entries.filter(({ id }) => !stranded.some((patch) => patch.id === id)).map(({ extent }) => extent),
      ...stranded.map(({ steps }) => extentOfSteps(steps)),
    ];
    if (!extents.some(({ paths }) => paths.some(({ path }) => rootOf(path) === mount))) return undefined;
    const path = await pathOf();
    const own = this.extentAt(mount, path);
    return extents.some((extent) => extent.overlaps(own)) ? path : undefined;
  }

  private inTurn<T>(request: PassedUpdate<T>, path: string, send: () => Promise<T>): Promise<T> {
    const { journal, rollbacks } = this;
    // An undo that is stuck is not waited for, as another value is the very way to end it. But only the local lock
    // keeps its retries apart from the update, so another replica's must end first. So must one that is stranded, as
    // its retries go by the steps in memory, which the update does not amend.
    const isObstacle = (entry: JournalEntry): boolean =>
      !isWatch(entry) && (entry.header.failure === undefined || !journal.isOwn(entry) || rollbacks.isStranded(entry));
    // Who sent it is not known here, so a refusal names no Record of another's patch.
    const context: Context = { principal: '' };
    return this.claims.take(
      { extent: this.extentAt(request.mount, path), context, isObstacle },
      async ({ id, others }) => {
        const doubts = await Doubts.of(others, journal, this.remotes);
        const reply = await send().catch(async (error: unknown) => {
          await journal.close(id).catch(() => undefined);
          throw error;
        });
        try {
          const reachable = doubts.resources.filter(({ mount }) => mount === request.mount);
          if (request.isSuccess(reply) && reachable.length > 0) {
            const values = request.values();
            for (const each of reachable) await this.acknowledge(each, path, values);
          }
          await journal.close(id, doubts.amendment());
          return reply;
        } catch (error) {
          request.discard?.(reply);
          if (!(error instanceof BridgeError)) throw error;
          throw error.restated(`the update was sent, but may be undone with an earlier patch: ${error.reason}`);
        }
      },
    );
  }

  /**
   * Takes an update's values for right in a resource that it has reached. One entry may have doubts about several
   * resources, and what the others show may be a late request's.
   */
  private async acknowledge(resource: ResourceDoubts, path: string, values: Values | undefined): Promise<void> {
    const { paths } = extentOfSteps(resource.all.map(({ noted }) => noted));
    const targets = this.extentAt(resource.mount, path).paths;
    const isCertain = [...paths, ...targets].every(({ depth }) => depth < Infinity);
    if (isCertain && !paths.some((own) => targets.some((target) => target.path === own.path))) return;
    if (isCertain && values) return resource.acknowledge(values);
    const shown = await resource.read((entry) => this.rollbacks.contextOf(entry));
    if (!values) {
      if (resource.arrived(shown).length === 0) return resource.acknowledge(shown);
      throw new BridgeError('unavailable', "the resource has that patch's value, which either of them may have set");
    }
    // Through a group it may or may not have reached the resource, and has if the resource shows its values.
    const [{ overwrites }] = resource.all;
    const isWritten = (key: string): boolean => Object.hasOwn(values, key) && overwrites.agree(shown, values, key);
    resource.acknowledge(Object.fromEntries(Object.entries(shown).filter(([key]) => isWritten(key))));
  }

  private extentAt(mount: string, path: string): Extent {
    return new Extent(treeAt(this.remotes, mount).extentOf([{ path, depth: 0 }]));
  }
}
