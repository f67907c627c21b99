import { randomBytes } from 'node:crypto';
import { BridgeError } from '../../base/error.js';
import { isBytes, someLeaf, type Value, type ValueMap } from '../../base/value.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { recordToValue } from '../../senml/value.js';
import { storedExtent } from '../../transactions/extent.js';
import type { Step } from '../../transactions/remote-tree.js';
import type { Subject } from './subjects.js';

// The requests that change a CSE, as the journal stores them.

interface Request extends Step {
  /** Unique to the step. */
  id: string;
  to: string;
  /** Present if it is not that of the whole patch, as where a CSE has a default of its own. */
  originator?: string;
}

/** An UPDATE. Null stands for an attribute that is not set, and `names` has a Record for each attribute. */
export interface Update extends Request {
  kind: 'update';
  root: string;
  /** Absent if the originator may not read it. */
  ri?: string;
  before: ValueMap;
  after: ValueMap;
}

/** The CREATE of an instance, in the container at `to`. Its `id` is its name, by which it can be found again. */
export interface Creation extends Request {
  kind: 'create';
  root: string;
  ty: number;
  isStructured: boolean;
  attributes: ValueMap;
  /** The time of its Record, for messages. */
  t?: number;
}

/** What a container must have room for. */
export type Room = Record<'mni' | 'mbs', number>;

/** The CREATE of a container for readings, in the resource at `to`. */
export interface NewContainer extends Request {
  kind: 'container';
  path: string;
  attributes: ValueMap & { rn: string };
  /** Tells which name it is for, if that is not its own. */
  label?: string;
  needs?: Room;
}

/** The DELETE of an instance of the container at `to`. Its `id` is the instance's name. */
export interface Removal extends Request {
  kind: 'remove';
  isStructured: boolean;
}

export type CseStep = Update | Creation | NewContainer | Removal;

export function jsonValueOf(record: ResolvedRecord): Value {
  const value = recordToValue(record);
  if (!someLeaf(value, isBytes)) return value;
  throw new BridgeError('invalid', 'a CSE would keep bytes as text: send their base64 in "vs"', { name: record.n });
}

export function requestTo(
  { to, extent }: Subject,
  names: string[],
  phase: number,
): Pick<Request, 'phase' | 'names' | 'extent' | 'id' | 'to'> {
  return { phase, names, extent: storedExtent(extent), id: newId(), to };
}

let latestId = 0;

/** IDs sort in the order in which they are made, as Mobius 2 takes the last name of a minute for the latest instance. */
function newId(): string {
  latestId = Math.max(Date.now(), latestId + 1);
  return `senml-${latestId.toString(36)}${randomBytes(6).toString('hex')}`;
}
