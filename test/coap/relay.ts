import { createHash } from 'node:crypto';
import { createSocket, type RemoteInfo, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { closeAfterTest } from '../support/cleanup.js';

const LOOPBACK = '127.0.0.1';

export type Direction = 'up' | 'down';
/** Decides what becomes of one datagram: each call of `deliver` sends one on. */
export type Link = (
  datagram: Buffer,
  direction: Direction,
  deliver: (datagram: Buffer, delayMs?: number) => void,
) => void;

/** A link that loses, repeats and delays datagrams, in the same pattern for the same seed. */
export function badLink({ seed = 0, loss = 0.15, duplicates = 0.1, delayMs = 300 }): Link {
  const counts = { up: 0, down: 0 };
  return (datagram, direction, deliver) => {
    const dice = createHash('sha256').update(`${seed} ${direction} ${counts[direction]++}`).digest();
    if (dice[0] / 256 < loss) return;
    deliver(datagram, delayMs);
    if (dice[1] / 256 < duplicates) deliver(datagram, delayMs * (1 + dice[2] / 64));
  };
}

async function openSocket(): Promise<Socket> {
  const socket = createSocket('udp4').bind(0, LOOPBACK);
  await once(socket, 'listening');
  return socket;
}

/** Stands between a server and its latest client. The server sees one port, whichever client that is. */
export async function startRelay(serverPort: number, link: Link = (datagram, _, deliver) => deliver(datagram)) {
  const [front, back] = [await openSocket(), await openSocket()];
  let client: RemoteInfo;
  let isOpen = true;
  const relay = {
    link,
    serverPort,
    seen: { up: [] as Buffer[], down: [] as Buffer[] },
    target: { host: LOOPBACK, port: front.address().port },
    send(datagram: Buffer, direction: Direction) {
      if (!isOpen) return;
      if (direction === 'up') back.send(datagram, relay.serverPort, LOOPBACK);
      else front.send(datagram, client.port, LOOPBACK);
    },
    close() {
      isOpen = false;
      front.close();
      back.close();
    },
  };
  const carry = (datagram: Buffer, direction: Direction) => {
    relay.seen[direction].push(datagram);
    relay.link(datagram, direction, (each, delayMs) => {
      if (delayMs) setTimeout(() => relay.send(each, direction), delayMs).unref();
      else relay.send(each, direction);
    });
  };
  front.on('message', (datagram, from) => ((client = from), carry(datagram, 'up')));
  back.on('message', (datagram) => carry(datagram, 'down'));
  return closeAfterTest(relay);
}
