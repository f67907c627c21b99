/**
 * CoAP over UDP (RFC 7252) with block-wise transfers (RFC 7959), Observe (RFC 7641), FETCH and PATCH (RFC 8132),
 * Echo (RFC 9175) and, for the server, OSCORE (RFC 8613).
 *
 * From the `coap` package come the sockets of both server and client (`coap.Server`: bind, receive, close), the
 * protocol parameters, the Block option codec and the message codec (`coap-packet`). Its request handling is replaced:
 * `Server._handle` with its caches, `Agent`, `RetrySend` and the Observe streams. They key transfers on the token, run
 * duplicates twice, keep a timer for each reply and have no bounds. `test/coap/faults.test.ts` has a test for each.
 *
 * Server: datagram/endpoint > server/exchange > server/protection > server/address-guard > server/uploads >
 * server/downloads, server/observers > handler.
 * Client: datagram/endpoint > client/conversation > client/blocks > client/observation.
 * A layer that protects or screens single messages wraps an `Exchange` or a `Conversation`.
 */
export { CoapClient, type CoapClientOptions, type CoapClientRequest } from './client/client.js';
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
export type { CoapHandler, CoapRequest, CoapResponse } from './server/handler.js';
export type { OscoreOptions } from './server/protection.js';
export { CoapServer, type CoapServerOptions } from './server/server.js';
export { DEFAULT_PORT } from './settings.js';
export { formatTarget, parseTarget, targetOf, targetOptions } from './target.js';
