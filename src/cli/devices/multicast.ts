import { randomBytes, randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { networkInterfaces, type NetworkInterfaceInfo } from 'node:os';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import { BridgeError, messageOf, quote } from '../../base/error.js';
import { decode, decodeHeader, encode } from '../../coap/datagram/packet.js';
import { isSuccess, type Address } from '../../coap/index.js';
import { formatAddress } from '../../coap/message.js';
import { messageFor } from '../../trees/ocf/wire.js';

/** All CoAP Nodes (RFC 7252, section 12.8), and All OCF Nodes of a link. */
const GROUP = { IPv4: '224.0.1.187', IPv6: 'ff02::158' } as const;
/** Nothing acknowledges a multicast request, so it is sent more than once. */
const SENDS = 2;
const MOST_RESPONDERS = 1000;

/** Where the answers to a multicast discovery on one interface come from, those over IPv4 first. */
export async function findResponders(network: string, port: number, waitMs: number): Promise<Address[]> {
  const all = networkInterfaces();
  const addresses = Object.hasOwn(all, network) ? all[network] : undefined;
  if (!addresses)
    throw new BridgeError('not-found', `there is no interface ${quote(network)}, only ${Object.keys(all).join(', ')}`);
  const locals = Object.keys(GROUP).flatMap((family) => addresses.find((each) => each.family === family) ?? []);
  const results = await Promise.allSettled(locals.map((local) => ask(network, local, port, waitMs)));
  const failures = results.filter((result) => result.status === 'rejected');
  if (failures.length === results.length)
    throw new BridgeError('upstream', `cannot send multicast on ${network}: ${messageOf(failures[0]?.reason)}`);
  return results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
}

async function ask(network: string, local: NetworkInterfaceInfo, port: number, waitMs: number): Promise<Address[]> {
  const isIPv4 = local.family === 'IPv4';
  const token = randomBytes(8).toString('hex');
  const responders = new Map<string, Address>();
  const socket = createSocket(isIPv4 ? 'udp4' : 'udp6', (datagram, peer) => {
    const header = decodeHeader(datagram);
    const packet = header && decode(datagram, header);
    if (packet?.token === token && isSuccess(packet.message.code) && responders.size < MOST_RESPONDERS)
      responders.set(formatAddress(peer), peer);
  });
  try {
    await once(socket.bind(0, isIPv4 ? local.address : '::'), 'listening');
    socket.setMulticastInterface(isIPv4 ? local.address : `::%${network}`);
    const send = promisify<Buffer, number, string, unknown>(socket.send.bind(socket));
    const { method: code, ...rest } = messageFor('/oic/res?rt=oic.wk.d');
    for (let sent = 0; sent < SENDS; sent++) {
      const request = encode({ type: 'NON', id: randomInt(2 ** 16), token, message: { code, ...rest } });
      await send(request, port, isIPv4 ? GROUP.IPv4 : `${GROUP.IPv6}%${network}`);
      await delay(waitMs / SENDS);
    }
    return [...responders.values()];
  } finally {
    socket.close();
  }
}
