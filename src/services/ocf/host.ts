import type { Context } from '../../engine/tree.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import type { Traits } from '../../translators/ocf/interfaces.js';
import type { Link } from '../../translators/ocf/links.js';
import type { ModuleClasses } from '../../translators/ocf/module-classes.js';
import type { Groups } from '../onem2m/groups.js';

/** What the OCF service needs beyond the engine. */
export interface OcfHost {
  readonly directory: Directory;
  readonly devices?: Devices;
  readonly groups: Groups;
  readonly moduleClasses: ModuleClasses;
}

/** The bridge's own data as a Device. */
export interface Directory {
  /** The Device ID, the Permanent Immutable ID and the Platform ID, which last as long as the store. */
  identity(): Promise<Readonly<Record<'di' | 'piid' | 'pi', string>>>;
  /** The paths of the local OCF Resources. */
  paths(context: Context): Promise<string[]>;
  /** An example of its number types for each of these Resources that was loaded with any. */
  numberTypes(paths: readonly string[]): Promise<ReadonlyMap<string, TypedMap>>;
}

/** The configured OCF devices, which are the only ones that a remote Link is followed to. */
export interface Devices {
  /** The path of a Link's target, if that is on one of them. */
  pathOf(link: Link): Promise<string | undefined>;
  /** For each device, the Links that its discovery gives, by the path of their target. */
  discoverAll(): Promise<ReadonlyMap<string, Link>>[];
  /** What Records cannot say of some Resources that have just been read, by path. */
  traitsOf(paths: readonly string[]): Promise<ReadonlyMap<string, Traits>>;
}
