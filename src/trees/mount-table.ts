import { BridgeError, isKind, quote } from '../base/error.js';
import { waitingFor } from '../base/upstream.js';
import { OperationSlot } from '../engine/operation.js';
import type { Context, Query } from '../engine/tree.js';
import { bareName, escapeSegment, nameFault, rootOf } from '../senml/name.js';
import type { ResolvedRecord } from '../senml/record.js';
import {
  afterCseId,
  formatAddress,
  pathOf,
  segmentsOf,
  SHORTCUT,
  type Address,
} from '../translators/onem2m/address.js';
import { JoinedTree } from './joined-tree.js';
import { lookupOf, type CseMount, type Mount, type MountContext, type Mounts, type Place } from './mount.js';
import { selectWithinRules } from './restricted-watch.js';

/**
 * Says who owns an address. The first of these that fits decides:
 *
 * 1. The mount whose name it starts with.
 * 2. The local tree, if that has the root of the resource.
 * 3. A CSE whose CSEBase has the name or the ID that it starts with.
 * 4. The default CSE. A SenML name goes there only if that CSE recognizes it, and may else make a new local root.
 *
 * An address with a CSE-ID, such as `/~/id-mn/x`, skips 1 and 2 if there is a default CSE, unless the ID is that of a
 * local CSEBase.
 */
export class MountTable extends JoinedTree implements Mounts {
  private readonly cses = [...this.remotes.values()].filter((mount) => mount.kind === 'cse');
  private readonly defaultCse = this.cses.find(({ isDefault }) => isDefault);
  private readonly waiting = new OperationSlot<Set<Mount>>();

  async ownerOf(address: Address, context: Context): Promise<Mount | undefined> {
    const host = this.local.kind === 'host' ? this.local : undefined;
    if (host && this.remotes.size === 0) return host;
    return (
      this.cseNamedBy(address) ??
      (await this.heldAt(address, context))?.mount ??
      (await this.cseFor(address, context)) ??
      host
    );
  }

  async locate(address: Address, context: Context, source?: Mount): Promise<Place> {
    const cse = source?.kind === 'cse' ? source : this.cseNamedBy(address);
    if (cse) return { mount: cse, path: await this.pathIn(cse, address, context) };
    const held = this.remotes.size === 0 ? undefined : await this.heldAt(address, context);
    const mount = held?.mount ?? (await this.cseFor(address, context));
    if (await this.hasStraySlash(address, mount, context)) return this.locate({ ...address, prefix: 0 }, context);
    if (mount?.kind === 'cse') return { mount, path: await this.pathIn(mount, address, context) };
    return held ?? { mount: this.local, path: await this.resolveLocally(await this.spell(address, context), context) };
  }

  async targetOf(asked: Address, context: Context): Promise<{ target: string; context: MountContext }> {
    // `~` and `_` cannot be part of a name, so a path prefix before them cannot either.
    const address = [this.defaultCse?.withoutPathPrefix(asked)].find((each) => each?.prefix) ?? asked;
    const own = address.prefix > 0 ? { ...context, prefixedAddress: address } : context;
    return { target: await this.spell(address, own, (path) => this.resolve(path, own)), context: own };
  }

  override select(queries: readonly Query[], context: Context): Promise<readonly ResolvedRecord[]> {
    return selectWithinRules(queries, context, this, (some, own) => super.select(some, own));
  }

  async resolve(path: string, context: MountContext): Promise<string> {
    if (this.remotes.size === 0 || path === '') return this.resolveLocally(path, context);
    const segments = segmentsOf(path);
    const { prefixedAddress: prefixed } = context;
    const address: Address = {
      prefix: prefixed && prefixed.segments[0] === segments[0] ? prefixed.prefix : 0,
      segments,
    };
    const held = await this.holderOf(path, address.prefix, context);
    if (held) {
      const { mount } = held;
      if (mount.kind !== 'cse' || mount.isUnstructured(path)) return held.path;
      return this.pathIn(mount, address, context);
    }
    try {
      const cse = await this.cseFor(address, context);
      if (!cse && address.prefix > 0 && this.local.kind === 'local' && this.cses.length > 0)
        throw new BridgeError('not-found', `no mounted CSE is known by the ID in ${quote(formatAddress(address))}`);
      if (!cse) return path;
      const isInDoubt = cse.isDefault && address.prefix === 0;
      const own = isInDoubt ? await this.asking(cse, context, () => cse.recognize(segments, context)) : address;
      return own ? await cse.pathOf(own, context) : path;
    } catch (error) {
      if (!isKind(error, 'upstream', 'timeout')) throw error;
      // To guess would let a local resource swallow a write that is meant for the CSE, and hide its target for good.
      throw error.restated(`${quote(`/${path}`)} is not local, and may be an address on the CSE: ${error.reason}`);
    }
  }

  async historyNameOf(name: string, context: Context): Promise<string> {
    const path = bareName(name);
    const mount = this.mountOf(path);
    if (mount.kind === 'ocf')
      throw new BridgeError('not-allowed', 'an OCF device keeps no history: PATCH sets its values', { name });
    if (mount.kind !== 'cse') return name;
    // No name may follow a resource ID.
    const structured = mount.isUnstructured(path) ? await mount.structuredPath(path, context) : undefined;
    try {
      return (await mount.tree.historyNameOf?.(structured ?? path, context)) ?? name;
    } catch (error) {
      throw error instanceof BridgeError ? error.restated(error.reason, { name }) : error;
    }
  }

  /** Rule 1, for the addresses of most requests. */
  private cseNamedBy({ prefix, segments }: Address): CseMount | undefined {
    const mount = prefix === 0 ? this.remotes.get(escapeSegment(segments[0] ?? '')) : undefined;
    return mount?.kind === 'cse' ? mount : undefined;
  }

  /** Rules 1 and 2, for either spelling of an address. */
  private async heldAt(address: Address, context: Context): Promise<Place | undefined> {
    const path = await this.spell(address, context);
    return path === '' ? undefined : this.holderOf(path, address.prefix, context);
  }

  private async holderOf(path: string, prefix: number, context: Context): Promise<Place | undefined> {
    const hasCseId = prefix > 0 && this.defaultCse !== undefined;
    const mount = this.mountOf(path);
    if (mount !== this.local) return hasCseId ? undefined : { mount, path };
    const own = await this.resolveLocally(path, context);
    if (this.mountOf(own) !== mount || (hasCseId && own === path)) return undefined;
    return (await this.roots.holds(rootOf(own), context)) ? { mount, path: own } : undefined;
  }

  /** Rules 3 and 4. */
  private async cseFor(address: Address, context: Context): Promise<CseMount | undefined> {
    const { defaultCse } = this;
    if (!defaultCse && this.local.kind === 'local') await this.identifyUnlessKnown(address, context);
    const named = this.cses.filter((cse) => cse !== defaultCse && startsWithIdentity(address, cse));
    if (named.length === 0) return defaultCse;
    await defaultCse?.identify(context);
    if (defaultCse && startsWithIdentity(address, defaultCse)) return defaultCse;
    if (named.length === 1) return named[0];
    const names = named.map(({ name }) => quote(`/${name}`)).join(' or ');
    throw new BridgeError('not-found', `several CSEs go by ${quote(address.segments[0] ?? '')}: start with ${names}`);
  }

  /** A CSE that was away has not told its names yet. The request may not be for it, so the caller's headers stay here. */
  private async identifyUnlessKnown(address: Address, context: MountContext): Promise<void> {
    if (this.cses.some((cse) => startsWithIdentity(address, cse))) return;
    const own: MountContext = { ...context, envelope: undefined };
    await waitingFor(
      this.cses.map(({ name }) => name),
      context,
      () => Promise.allSettled(this.cses.map((cse) => cse.identify(own))),
    );
  }

  /** Many clients write `/room/x` for `room/x`. That is what it means if `room` is a mount or a local root, and no CSE's ID. */
  private async hasStraySlash(address: Address, owner: Mount | undefined, context: Context): Promise<boolean> {
    if (address.prefix !== 1 || owner?.kind !== 'cse' || startsWithIdentity(address, owner)) return false;
    const held = await this.heldAt({ ...address, prefix: 0 }, context);
    if (!owner.isDefault) return held !== undefined && owner.identity.csi !== undefined;
    if (!held || held.mount === owner) return false;
    const root = pathOf(address.segments.slice(0, 1));
    return (await this.asking(owner, context, () => owner.collisionWith(root, lookupOf(context)))) !== 'address';
  }

  /**
   * A colon in an address is part of an identifier, which a name escapes, or is the name's own, as in `2001:db8::2`. The
   * escaped path is meant if it exists. Without `resolve`, no CSE is asked, and its addresses are taken as escaped.
   */
  private async spell(
    { segments }: Address,
    context: Context,
    resolve?: (path: string) => Promise<string>,
  ): Promise<string> {
    const [escaped, literal] = [pathOf(segments), segments.join('/')];
    if (!literal.includes(':') || nameFault(literal)) return escaped;
    if (!resolve && this.mountOf(escaped).kind === 'cse') return escaped;
    const own = await (resolve?.(escaped) ?? this.resolveLocally(escaped, context));
    return (await this.has(own, context)) ? escaped : literal;
  }

  private async resolveLocally(path: string, context: Context): Promise<string> {
    return (await this.local.tree.resolve?.(path, context)) ?? path;
  }

  private pathIn(cse: CseMount, address: Address, context: Context): string | Promise<string> {
    return cse.knownPathOf(address, context) ?? this.asking(cse, context, () => cse.pathOf(address, context));
  }

  /** An operation is one request in a CSE's queue, however many of its paths wait for an answer. */
  private asking<T>(cse: CseMount, context: Context, question: () => Promise<T>): Promise<T> {
    const waiting = this.waiting.of(context, () => new Set());
    if (waiting.has(cse)) return question();
    waiting.add(cse);
    return this.queued(cse, question, context).finally(() => waiting.delete(cse));
  }
}

/** In `-/id-mn` and `/id-x/id-mn`, the CSE-ID is only the name of another CSE's resource. */
function startsWithIdentity({ prefix, segments }: Address, { identity }: CseMount): boolean {
  if (prefix > 0) return afterCseId(segments.slice(0, prefix), identity)?.length === 0;
  return segments[0] === identity.rn || (segments[0] !== SHORTCUT && afterCseId(segments, identity) !== undefined);
}
