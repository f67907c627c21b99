import { BridgeError, isKind } from '../../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../../base/limits.js';
import type { ValueMap } from '../../base/value.js';
import type { Context } from '../../engine/tree.js';
import { attributeOf, joinName } from '../../senml/name.js';
import { FAN_OUT_POINT, isVirtual, parseAddress, pathOf, type Address } from '../../translators/onem2m/address.js';
import { memberIdsOf } from '../../translators/onem2m/group.js';
import { TY } from '../../translators/onem2m/resource-type.js';
import type { Mount, Mounts } from '../../trees/mount.js';
import type { CollectionKind, Member } from '../collections.js';
import { StructuredPaths } from './structured-paths.js';

/** `memberIDs`, with `memberType` and `memberTypeValidated`. */
const MARKS = ['ty', 'mid', 'mt', 'mtv'];
/** The `memberType` of a group whose members may be of any type. */
const MIXED = 0;

export interface ListedMember extends Member {
  /** Why the CSE could not say where it is. `path` is then its address as the group has it. */
  readonly failure?: BridgeError;
}

/** oneM2M's groups, in the store or on the CSE, as collections of their members. */
export class Groups implements CollectionKind {
  readonly paths: StructuredPaths;

  constructor(
    private readonly mounts: Mounts,
    private readonly options: LimitOptions,
  ) {
    this.paths = new StructuredPaths(mounts, options);
  }

  marksAt(path: string): readonly string[] {
    const { kind } = this.mounts.mountOf(path);
    return kind === 'ocf' || (kind === 'cse' && isVirtual(attributeOf(path))) ? [] : MARKS;
  }

  async membersOf(path: string, marks: ValueMap, context: Context): Promise<Member[] | undefined> {
    if (marks.ty !== TY.group) return undefined;
    const members = await this.listedIn(path, marks, context);
    const failure = members.find((member) => member.failure)?.failure;
    if (failure) throw failure;
    return Promise.all(
      members.map(async (member) => ({ ...member, path: await this.mounts.resolve(member.path, context) })),
    );
  }

  synonymOf(path: string, context: Context): Promise<string | undefined> {
    return this.paths.synonymOf(path, context);
  }

  /** A group's direct members by their structured paths, where `la` and `ol` stay as they are. */
  async listedIn(group: string, attributes: ValueMap, context: Context): Promise<ListedMember[]> {
    const { mt, mtv } = attributes;
    const addresses = memberIdsOf(attributes).flatMap((id) => addressOf(id) ?? []);
    const limit = limitOf(this.options, 'upstreamResources');
    const mount = this.mounts.mountOf(group);
    if (mount.kind === 'cse' && addresses.length > limit) throw overLimit('the group', 'upstreamResources', limit);
    const hasNoGroups = mount.kind === 'cse' && mtv === true && mt !== MIXED && mt !== TY.group;

    return Promise.all(
      addresses.map(async ({ prefix, segments }): Promise<ListedMember> => {
        // A member that is a sub-group's fan-out point stands for that group.
        const isSubGroup = segments.length > 1 && segments.at(-1) === FAN_OUT_POINT;
        const address = { prefix, segments: isSubGroup ? segments.slice(0, -1) : segments };
        try {
          const { path, ty } = await this.paths.of(await this.locate(address, mount, context), context);
          return { path, isLeaf: ty === undefined ? hasNoGroups && !isSubGroup : ty !== TY.group };
        } catch (failure) {
          if (failure instanceof BridgeError) return { path: pathOf(address.segments), failure };
          throw failure;
        }
      }),
    );
  }

  /** `la` and `ol` are kept, as the instances that they stand for change. */
  private async locate({ prefix, segments }: Address, source: Mount, context: Context): Promise<string> {
    const end = segments.length > 1 && isVirtual(segments.at(-1)) ? -1 : segments.length;
    const { path } = await this.mounts.locate({ prefix, segments: segments.slice(0, end) }, context, source);
    return segments.slice(end).reduce(joinName, path);
  }
}

/** One faulty member ID does not hide the others. */
function addressOf(id: string): Address | undefined {
  try {
    const address = parseAddress(id);
    return address.segments.length > 0 ? address : undefined;
  } catch (error) {
    if (isKind(error, 'malformed')) return undefined;
    throw error;
  }
}
