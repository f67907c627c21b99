import type { Policy } from '../access/policy.js';
import { BridgeError, isKind } from '../base/error.js';
import { waitingFor } from '../base/upstream.js';
import { Engine, type EngineOptions } from '../engine/engine.js';
import { OperationSlot } from '../engine/operation.js';
import type { Context } from '../engine/tree.js';
import type { RequestTarget } from '../formats/request-target.js';
import { joinName } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import { parseAddress, toOfUrlPath, type Address } from '../translators/onem2m/address.js';
import { isPollingChannel } from '../translators/onem2m/schedule.js';
import type { CseMount, Mount, Mounts } from '../trees/mount.js';
import { TO_HOST_APP, type Passage, type Request } from './service.js';

const BRIDGE_PATHS = /^\/(\.|oic\/)/;

/** What the services work on: the mount table, the one engine over it, and the access rules. */
export class Resources {
  readonly engine: Engine;
  readonly options: EngineOptions;
  private readonly owners = new OperationSlot<Promise<Mount | undefined>>();

  constructor(
    readonly mounts: Mounts,
    options: Omit<EngineOptions, 'access'>,
    readonly policy: Policy,
  ) {
    const access = policy.hook;
    this.options = {
      ...options,
      access,
      checkValues: access && ((records, context) => policy.checkValues(records, context)),
    };
    this.engine = new Engine(mounts, this.options);
  }

  /** The mount that owns the address of the request that `context` belongs to. */
  ownerOf({ target }: Request, context: Context): Promise<Mount | undefined> {
    return this.owners.of(context, () => this.mounts.ownerOf(readableStartOf(target), context));
  }

  /** The path of a request's resource, if the bridge itself serves that: it is local, or on an OCF device. */
  async heldPathOf(request: Request, context: Context): Promise<string | undefined> {
    const owner = await this.ownerOf(request, context);
    return owner && owner.kind !== 'cse'
      ? (await this.mounts.locate(addressOf(request.target), context)).path
      : undefined;
  }

  /** Where a request can go as it came. What passes unread cannot be held to rules. */
  async passageFor(request: Request, context: Context): Promise<Passage | undefined> {
    if (!request.canRelay && !request.hasHostApp) return undefined;
    const owner = await this.ownerOf(request, context);
    if (owner?.kind !== 'cse') return request.hasHostApp && (!owner || owner.kind === 'host') ? TO_HOST_APP : undefined;
    if (!request.canRelay || !(this.policy.isOpen || (await this.policy.isUnrestricted(owner, context))))
      return undefined;
    return this.passageTo(owner, request, context);
  }

  passageTo(cse: CseMount, { method, target }: Request, context: Context): Required<Passage> {
    const isLongPoll = method === 'GET' && isPollingChannel(target.path);
    return { relay: (relayed) => this.waitingFor(cse, isLongPoll, context, () => cse.relay(relayed, context)) };
  }

  /** Runs an exchange in a CSE's queue. A long poll is not waiting for its turn, and takes no place there. */
  waitingFor<T>(cse: CseMount, isLongPoll: boolean, context: Context, exchange: () => Promise<T>): Promise<T> {
    return isLongPoll ? exchange() : waitingFor([cse.name], context, () => this.mounts.queued(cse, exchange));
  }

  /** The CSE that a request's address is in. The root and the bridge's own paths lead to more than any one CSE. */
  async cseAt(request: Request, context: Context): Promise<CseMount | undefined> {
    const owner = BRIDGE_PATHS.test(request.target.path) ? undefined : await this.ownerOf(request, context);
    return owner?.kind === 'cse' && readableStartOf(request.target).segments.length > 0 ? owner : undefined;
  }

  /** The Record of an attribute that the bridge needs for its own decisions, whatever the caller may read. */
  async inspect(path: string, attribute: string, context: Context): Promise<ResolvedRecord | undefined> {
    const name = joinName(path, attribute);
    return (await this.mounts.select([{ n: name }], context)).find(({ n }) => n === name);
  }

  /** Whether a listing may show a path: the caller may read it, or something below it. */
  async mayList(path: string, context: Context): Promise<boolean> {
    return this.policy.leadsToRule(path, context) || this.mayRead(joinName(path, 'rn'), context);
  }

  async mayRead(name: string, context: Context): Promise<boolean> {
    return this.policy.allows('read', name, context);
  }

  /**
   * Runs a check whose refusal tells of what is stored, such as a value's type. A caller with no right to the Record
   * that it names, or else to any of `names`, hears only that.
   */
  async discreetly<T>(names: readonly string[], context: Context, check: () => T | Promise<T>): Promise<T> {
    try {
      return await check();
    } catch (error) {
      if (!(error instanceof BridgeError)) throw error;
      const told = error.place.name === undefined ? names : [error.place.name];
      for (const name of told)
        if ((await this.mayRead(name, context)) || (await this.policy.allows('write', name, context))) throw error;
      throw new BridgeError('denied', 'may be neither read nor written', { name: told[0] });
    }
  }
}

export function addressOf({ path }: RequestTarget): Address {
  return parseAddress(toOfUrlPath(path, 'binding'));
}

/** Whoever owns the start of an address that the bridge cannot read may still make sense of it. */
function readableStartOf(target: RequestTarget): Address {
  try {
    return addressOf(target);
  } catch (error) {
    if (!isKind(error, 'malformed')) throw error;
    return { prefix: 0, segments: /^\/(\w[\w.-]*)\//.exec(target.path)?.slice(1) ?? [] };
  }
}
