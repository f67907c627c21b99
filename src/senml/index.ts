export { BridgeError, type Place } from '../base/error.js';
export type { LimitOptions, Limits } from '../base/limits.js';
export type { ErrorKind } from '../base/status.js';
export type { Value, ValueMap } from '../base/value.js';
export type { DecodeOptions, Format } from '../formats/format.js';
export type { PackDecodeOptions } from './codecs/codec.js';
export { decodePack, encodePack } from './codecs/index.js';
export { compactPack } from './compact.js';
export { selectFragment } from './fragment.js';
export { escapeSegment, unescapeSegment } from './name.js';
export { normalizePack, type NormalizeOptions } from './normalize.js';
export type {
  Dialect,
  NamedRecord,
  Pack,
  PackKind,
  PackOptions,
  ResolvedRecord,
  SenmlFields,
  SenmlRecord,
} from './record.js';
export { resolvePack, type ResolveOptions } from './resolve.js';
export { recordToValue, valueToRecord } from './value.js';
