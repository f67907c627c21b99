import { X509Certificate } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { DetailedPeerCertificate, TLSSocket } from 'node:tls';
import { leadsTo } from '../../base/certificates.js';
import { getOrAdd } from '../../base/collections.js';
import type { Credentials } from '../../services/service.js';

/** Reading a certificate costs more than a request, and it stays the same for a connection. */
const certificates = new WeakMap<Socket, { name?: string }>();

export function credentialsOf({ headers: { authorization }, socket }: IncomingMessage): Credentials | undefined {
  const token = authorization === undefined ? undefined : /^bearer(?: +|$)(.*)/is.exec(authorization)?.[1];
  const shown = 'encrypted' in socket ? getOrAdd(certificates, socket, () => certificateOf(socket as TLSSocket)) : {};
  if ((token ?? shown.name) === undefined) return undefined;
  return {
    token,
    // An observer's certificate may lose its authority later.
    get certificate() {
      return shown.name;
    },
  };
}

/** Takes the name from a connection whose certificate leads to none of `authorities`. */
export function checkAnew(socket: TLSSocket, authorities: readonly X509Certificate[]): void {
  const shown = getOrAdd(certificates, socket, () => certificateOf(socket));
  if (!shown.name) return;
  const chain = new Set<DetailedPeerCertificate>();
  // A root is its own issuer, and a chain that ends early has none.
  let each = socket.getPeerCertificate(true) as DetailedPeerCertificate | null | undefined;
  for (; each?.raw && !chain.has(each); each = each.issuerCertificate) chain.add(each);
  if (
    !leadsTo(
      [...chain].map(({ raw }) => new X509Certificate(raw)),
      authorities,
    )
  )
    shown.name = '';
}

function certificateOf(socket: TLSSocket): { name?: string } {
  // The connection may be closed by now, and a client need show no certificate.
  const { subject } = Object(socket.getPeerCertificate()) as { subject?: { CN?: unknown } };
  if (!subject) return {};
  return { name: socket.authorized && typeof subject.CN === 'string' ? subject.CN : '' };
}
