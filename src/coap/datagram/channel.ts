import type { Address } from '../message.js';

/** Where a datagram arrived. The address is unknown if a wildcard socket received it. */
export interface LocalAddress {
  readonly address?: string;
  readonly port: number;
}

/** What the peer of a DTLS session proved in its handshake. A client may have proved neither. */
export interface DtlsPeer {
  /** The name of its pre-shared key. */
  readonly psk?: string;
  /** The common name of its certificate, which is trusted. */
  readonly certificate?: string;
}

/** The way to one peer, over UDP or over a DTLS session: all that the message layer knows of the network. */
export interface Channel {
  /** Tells endpoints apart. Each DTLS session is an endpoint of its own (RFC 7252, 9.1.1). */
  readonly id: string;
  readonly peer: Address;
  readonly local: LocalAddress;
  readonly dtls?: DtlsPeer;
  /** Aborted, with the cause, when the session ends. Plain UDP has no end. */
  readonly closed?: AbortSignal;
  /** A datagram that cannot be sent is lost, as any may be. */
  send(datagram: Buffer): void;
}

/** Whose share of a server a channel draws on. A DTLS client can open any number of sessions. */
export function ownerOf({ id, peer, dtls }: Channel): string {
  if (dtls?.psk !== undefined) return `psk ${dtls.psk}`;
  if (dtls?.certificate !== undefined) return `certificate ${dtls.certificate}`;
  return dtls ? peer.address : id;
}

/** `channel` leads back to the sender, from the address that it sent to. */
export type Receiver = (datagram: Buffer, channel: Channel) => void;

/** A server's address, and the name or literal that it was resolved from. */
export interface Server extends Address {
  readonly host: string;
}

/** A client's channels. */
export interface Connector {
  /** Throws the reason of `signal`, or an error that says more, if that aborts first. */
  channelTo(server: Server, signal: AbortSignal): Promise<Channel>;
  /** Says that a request, sent at `sentAt` on the clock of `performance.now()`, has run out of time. */
  noteSilence?(channel: Channel, sentAt: number): void;
  close(): Promise<void>;
}
