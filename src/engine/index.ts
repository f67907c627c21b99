export { BridgeError } from '../base/error.js';
export type { AccessHook, Action } from './access.js';
export { Engine, type EngineOptions } from './engine.js';
export { MemoryTree } from './memory-tree.js';
export { simpleTree, type TreeSource } from './simple-tree.js';
export type { Change, Context, NameQuery, PathQuery, Plan, Query, ResourceTree } from './tree.js';
