import { isKind } from '../base/error.js';
import { inSlices, type Work } from '../base/work.js';
import type { Engine, Precondition } from '../engine/engine.js';
import { digestOf } from '../engine/snapshot.js';
import type { Context } from '../engine/tree.js';
import { FORMATS, type Format } from '../formats/format.js';
import type { ResolvedRecord } from '../senml/record.js';
import { ANY_TAG, type Conditions } from './service.js';

// An entity tag is CoAP's eight bytes, in hex: six of a hash of the Records, one for their extent, and one for their
// format. So a PATCH can tell what its If-Match is about, whichever GET or FETCH it came from, in whichever format.
// Every byte is ASCII, because the `coap` package's client reads a tag as UTF-8.

/** The depth of a read, or undefined for the selection of a Fetch Pack. */
type Extent = number | undefined;

const SELECTION = 0x7f;
const ANY_DEPTH = 0x7e;
const STATE_DIGITS = 12;

export function* entityTag(records: readonly ResolvedRecord[], extent: Extent, format: Format = 'json'): Work<string> {
  const extentByte = extent === undefined ? SELECTION : Math.min(extent, ANY_DEPTH);
  return (yield* stateOf(records)) + Buffer.of(extentByte, FORMATS.indexOf(format)).toString('hex');
}

function* stateOf(records: readonly ResolvedRecord[]): Work<string> {
  const digest = Buffer.from((yield* digestOf(records)).slice(0, STATE_DIGITS), 'hex');
  return Buffer.from(digest.map((byte) => byte & 0x7f)).toString('hex');
}

function extentOf(tag: string): Extent {
  const byte = Buffer.from(tag, 'hex')[STATE_DIGITS / 2] ?? 0;
  return byte === SELECTION ? undefined : byte === ANY_DEPTH ? Infinity : byte;
}

/** What a request's If-Match and If-None-Match demand of a target (RFC 9110, section 13.1). */
export function preconditionOf(
  { match = [], noneMatch = [] }: Conditions = {},
  engine: Engine,
  target: string,
  context: Context,
): Precondition | undefined {
  const [first] = [...match, ...noneMatch];
  if (first === undefined) return undefined;
  const depth = extentOf(first);
  return {
    depth,
    async holds(fetchPack) {
      const read = depth === undefined ? engine.fetch(target, fetchPack, context) : engine.read(target, depth, context);
      const state = await read.then(
        (records) => inSlices(stateOf(records)),
        (error: unknown) => {
          if (!isKind(error, 'not-found')) throw error;
        },
      );
      const matches = (tag: string): boolean => state !== undefined && (tag === ANY_TAG || tag.startsWith(state));
      return (match.length === 0 || match.some(matches)) && !noneMatch.some(matches);
    },
  };
}
