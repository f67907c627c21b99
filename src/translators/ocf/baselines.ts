import { groupBy } from '../../base/collections.js';
import { BridgeError, quote } from '../../base/error.js';
import type { LimitOptions } from '../../base/limits.js';
import type { ValueMap } from '../../base/value.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import { decodeTypedCbor } from '../../formats/cbor.js';
import { decodeDocument } from '../../formats/document.js';
import { detectFormat } from '../../formats/format.js';
import { parseJson } from '../../formats/json.js';
import { decodeText } from '../../formats/text.js';
import { checkBatch } from './batch.js';
import { floatsIn, numberTypesIn, withNumberTypes } from './numbers.js';
import { pathOfHref } from './representation.js';

/** The Resources that every Device has, and that the bridge therefore makes itself. */
export const CORE_PATH = { discovery: 'oic/res', device: 'oic/d', platform: 'oic/p' } as const;
const CORE_PATHS = Object.values<string>(CORE_PATH);

export function isCorePath(path: string): boolean {
  return CORE_PATHS.includes(path);
}

export interface Baseline {
  readonly path: string;
  readonly rep: ValueMap;
  /** The number types that the document shows, as an example for `withNumberTypes`. */
  readonly numbers: TypedMap;
}

const STRING_OR_FLOAT = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d+([.eE][\d.eE+-]*)?/g;

/** The Resources in a JSON or CBOR document of baseline representations, `[{"href":…,"rep":{…}}]`. */
export function decodeBaselines(bytes: Uint8Array, options: LimitOptions): Baseline[] {
  const items = checkBatch(decodeDocument(bytes, options));
  const isCbor = detectFormat(bytes) === 'cbor';
  const typed = (isCbor ? decodeTypedCbor(bytes, options) : withFractions(bytes, options)) as { rep: ValueMap }[];

  const baselines = items.map(({ href, rep }, index): Baseline => {
    const path = pathOfHref(href);
    if (Array.isArray(rep)) throw new BridgeError('invalid', `the "rep" of ${quote(href)} must be an object`);
    if (isCorePath(path)) throw new BridgeError('conflict', `${quote(href)} is one of the bridge's own resources`);
    const example = typed[index]?.rep ?? {};
    // JSON's 22 may be an integer or not: many writers cannot say 22.0.
    const numbers = isCbor ? numberTypesIn(example) : floatsIn(withNumberTypes(example));
    return { path, rep: rep.links === undefined ? rep : { rt: ['oic.wk.col'], ...rep }, numbers };
  });
  for (const [path, twins] of groupBy(baselines, (each) => each.path)) {
    if (twins.length > 1) throw new BridgeError('invalid', `two resources are at ${quote(`/${path}`)}`);
  }
  return baselines;
}

/** The document with 0.5 for each number that is written as a float, since parsing makes 22 of 22.0. */
function withFractions(bytes: Uint8Array, options: LimitOptions): unknown {
  const text = decodeText(bytes).replace(STRING_OR_FLOAT, (token, float?: string) => (float ? '0.5' : token));
  return parseJson(text, options);
}
