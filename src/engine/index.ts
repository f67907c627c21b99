export { BridgeError } from '../base/error.js';
export type { AccessHook, Action } from './access.js';
export { Engine, type EngineOptions, type Precondition, type WatchOptions } from './engine.js';
export { MemoryTree } from './memory-tree.js';
export type { TimeRange } from './range.js';
export { simpleTree, type SimpleTree, type TreeSource } from './simple-tree.js';
export type { Change, Context, NameQuery, PathQuery, Plan, Query, ResourceTree } from './tree.js';
export type { Listener, Subscription, Watch } from './watch.js';
