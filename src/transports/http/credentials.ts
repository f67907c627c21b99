import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { getOrAdd } from '../../base/collections.js';
import type { Credentials } from '../../services/service.js';

/** Reading a certificate costs more than a request, and it stays the same for a connection. */
const certificates = new WeakMap<Socket, { readonly name?: string }>();

export function credentialsOf({ headers: { authorization }, socket }: IncomingMessage): Credentials | undefined {
  const token = authorization === undefined ? undefined : /^bearer(?: +|$)(.*)/is.exec(authorization)?.[1];
  const certificate =
    'encrypted' in socket ? getOrAdd(certificates, socket, () => certificateOf(socket as TLSSocket)).name : undefined;
  return (token ?? certificate) === undefined ? undefined : { token, certificate };
}

function certificateOf(socket: TLSSocket): { name?: string } {
  // The connection may be closed by now, and a client need show no certificate.
  const { subject } = Object(socket.getPeerCertificate()) as { subject?: { CN?: unknown } };
  if (!subject) return {};
  return { name: socket.authorized && typeof subject.CN === 'string' ? subject.CN : '' };
}
