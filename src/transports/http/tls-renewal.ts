import type { X509Certificate } from 'node:crypto';
import type { Server, TLSSocket } from 'node:tls';
import { certificatesIn, isAnyWithdrawn } from '../../base/certificates.js';
import { checkAnew } from './credentials.js';

/** With `ca`, a client may show a certificate from those authorities. */
export interface ServerTls {
  readonly cert?: Buffer;
  readonly key?: Buffer;
  readonly ca?: Buffer;
}

/** Gives a running HTTPS server other certificates. No connection is closed. */
export class TlsRenewal {
  private readonly sockets = new Set<TLSSocket>();
  private authorities: readonly X509Certificate[];
  /** Until then a handshake may finish that began under an authority which has been withdrawn. */
  private doubtUntil = 0;

  constructor(
    private readonly server: Server,
    { ca }: ServerTls,
    private readonly handshakeTimeoutMs: number,
  ) {
    this.authorities = certificatesIn(ca);
    // Ahead of the listener that reads the requests.
    server.prependListener('secureConnection', (socket) => {
      this.sockets.add(socket.once('close', () => this.sockets.delete(socket)));
      if (performance.now() < this.doubtUntil) checkAnew(socket, this.authorities);
    });
  }

  renew(tls: ServerTls): void {
    const before = this.authorities;
    this.authorities = certificatesIn(tls.ca);
    this.server.setSecureContext(tls);
    if (!isAnyWithdrawn(before, this.authorities)) return;
    this.doubtUntil = performance.now() + this.handshakeTimeoutMs;
    for (const socket of this.sockets) checkAnew(socket, this.authorities);
  }
}
