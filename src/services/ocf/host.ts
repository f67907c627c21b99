import type { Context } from '../../engine/tree.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import type { ModuleClasses } from '../../translators/ocf/module-classes.js';
import type { Groups } from '../onem2m/groups.js';

/** What the OCF service needs beyond the engine. */
export interface OcfHost {
  readonly directory: Directory;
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
