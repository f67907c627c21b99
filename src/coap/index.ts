/**
 * CoAP over UDP and DTLS (RFC 7252) with block-wise transfers (RFC 7959), Observe (RFC 7641), FETCH and PATCH
 * (RFC 8132), Echo (RFC 9175) and, for the server, OSCORE (RFC 8613).
 *
 * From the `coap` package come the protocol parameters, the Block option codec and the message codec (`coap-packet`).
 * Its server and agent key transfers on the token, run duplicates twice, keep a timer for each reply and have no
 * bounds, so they are not used here. `test/coap/faults.test.ts` has a test for each of those faults.
 *
 * A socket or a DTLS session hands datagrams to datagram/endpoint, each with the `Channel` that leads back.
 * Server: datagram/endpoint > server/exchange > server/protection > server/address-guard > server/uploads >
 * server/downloads, server/observers > handler.
 * Client: datagram/endpoint > client/conversation > client/blocks > client/observation.
 * A layer that protects or screens single messages wraps an `Exchange` or a `Conversation`.
 */
export { CoapClient, type CoapClientOptions, type CoapClientRequest } from './client/client.js';
export type { DtlsPeer } from './datagram/channel.js';
export type { DtlsClientSettings, DtlsServerSettings, DtlsSession, PreSharedKey } from './dtls/settings.js';
export { type Address, type CoapMessage, diagnostic, isSuccess, METHOD } from './message.js';
export {
  type CoapOption,
  getOption,
  getOptions,
  getString,
  getUint,
  OPTION,
  stringOption,
  uintOption,
  withoutOptions,
} from './options.js';
export type { OscoreContext } from './oscore/context.js';
export type { CoapHandler, CoapRequest, CoapResponse, Refusal } from './server/handler.js';
export type { OscoreOptions } from './server/protection.js';
export { CoapServer, type CoapServerOptions } from './server/server.js';
export type { StockListener } from './server/stock-types.js';
export { DEFAULT_DTLS_PORT, DEFAULT_PORT } from './settings.js';
export { formatTarget, parseTarget, targetOf, targetOptions } from './target.js';
