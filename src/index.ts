export type { Urls } from './assembly/urls.js';
export { BridgeError } from './base/error.js';
export { createBridge, type Bridge, type BridgeOptions } from './bridge.js';
export type {
  Config,
  CseSettings,
  LogLevel,
  MqttSettings,
  OscoreSettings,
  DtlsCredentials,
  PskSettings,
  PrincipalSettings,
  TlsFiles,
} from './config/config.js';
export type { DeviceSettings } from './config/devices.js';
export type { Secret } from './config/secret.js';
export type { Grant } from './access/rules.js';
export type { HttpHandler } from './transports/http/handler.js';
export type { StockListener, StockRequest, StockResponse } from './coap/server/stock-types.js';
export type { RetentionRule } from './trees/local/retention-rule.js';
