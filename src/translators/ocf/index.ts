export { BridgeError } from '../../base/error.js';
export { batchToRecords, recordsToBatch, toFetchPack, toPatchPack, type Batch, type BatchItem } from './batch.js';
export type { Endpoint, Link } from './links.js';
export type { PropertyRule, Scalar } from './mapped-property.js';
export type { ModuleClassEntry, ModuleClassTable } from './module-classes.js';
export { hrefOfPath, pathOfHref, recordsToRep, repToRecords } from './representation.js';
