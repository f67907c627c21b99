export { BridgeError } from '../../base/error.js';
export type { AddressStyle, CseIdentity } from './address.js';
export { decodeContent, encodeContent } from './content.js';
export {
  fromRequestTarget,
  toHttpRequest,
  toRequestTarget,
  type HttpRequest,
  type StyleOptions,
} from './http-binding.js';
export { fromHttpRequest } from './message.js';
export { recordsToResource, resourceToRecords, toFetchPack, toPatchPack } from './packs.js';
export {
  decodeRequest,
  type AttributeFilter,
  type FilterCriteria,
  type RequestPrimitive,
  type ResponsePrimitive,
} from './primitive.js';
