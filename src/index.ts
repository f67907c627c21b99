export { BridgeError } from './base/error.js';
export { createBridge, type Bridge, type BridgeOptions } from './bridge.js';
export type { Config } from './config/config.js';
