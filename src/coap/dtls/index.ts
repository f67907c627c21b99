/**
 * DTLS 1.2 (RFC 6347). The protocol is that of the OpenSSL inside Node, called through koffi: this folder only moves
 * datagrams, runs timers and keeps sessions. Import it through `load.ts`, and `settings.ts` for its types.
 */
export { DtlsClient } from './client.js';
export { DtlsServer } from './server.js';
