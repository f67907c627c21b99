import { isIPv6 } from 'node:net';
import { BridgeError, messageOf } from '../../base/error.js';
import { DEFAULT_PORT, type Address } from '../../coap/index.js';
import { printLine } from '../output.js';
import { Connection } from './connection.js';
import { findResponders } from './multicast.js';
import { describeMethods, offeredIn } from './transfer.js';

export interface DiscoverFlags {
  /** In seconds. */
  readonly wait: number;
  readonly port: number;
}

interface Found {
  readonly url: string;
  readonly id: string;
  readonly state: string;
  readonly name: string;
}

const UNKNOWN = '-';

/** Lists the OCF devices that answer a multicast discovery on one network interface. It only reads. */
export async function discover(network: string, { wait, port }: DiscoverFlags): Promise<void> {
  const waitMs = Math.round(wait * 1000);
  const responders = await findResponders(network, port, waitMs);
  const found = await Promise.all(responders.map((responder) => describe(responder, port, waitMs)));
  if (found.length === 0) throw new BridgeError('not-found', `no OCF device has answered on ${network} in ${wait} s`);
  // A device answers once for each address family.
  const devices = found.filter(
    ({ id }, index) => id === UNKNOWN || found.findIndex((each) => each.id === id) === index,
  );
  const rows = [{ url: 'URL', id: 'ID', state: 'STATE', name: 'NAME' }, ...devices];
  const cell = (row: Found, column: keyof Found): string =>
    row[column].padEnd(Math.max(...rows.map((each) => each[column].length)));
  for (const row of rows) printLine(`${cell(row, 'url')}  ${cell(row, 'id')}  ${cell(row, 'state')}  ${row.name}`);
}

async function describe({ address, port }: Address, groupPort: number, waitMs: number): Promise<Found> {
  const at = async <T>(to: number, use: (device: Connection) => Promise<T>): Promise<T> => {
    const device = new Connection(
      { host: address, port: to, isSecure: false },
      { limits: { upstreamTimeoutMs: waitMs } },
    );
    return use(device).finally(() => device.close());
  };
  try {
    const [about, ownership] = await at(
      port,
      async (device) => [await aboutOf(device), await device.ownership()] as const,
    );
    // Of several devices on one host, only one hears a unicast request on the port that outlasts a restart.
    const onGroupPort = await at(groupPort, aboutOf).catch(() => undefined);
    const methods = ownership.state === 'unowned' ? ` (${describeMethods(offeredIn(ownership.doxm))})` : '';
    const url = urlOf(address, onGroupPort?.id === about.id ? groupPort : port);
    return { url, ...about, state: ownership.state + methods };
  } catch (error) {
    return { url: urlOf(address, port), id: UNKNOWN, state: 'unknown', name: printable(messageOf(error)) };
  }
}

/** An owner may keep `/oic/d` from strangers. */
async function aboutOf(device: Connection): Promise<Pick<Found, 'id' | 'name'>> {
  const reply = await device.ask('/oic/d');
  const { di, n } = reply.isSuccess ? reply.representation() : {};
  return { id: printable(di), name: printable(n) };
}

/** Anyone on the network may have written it, and it goes to a terminal. */
function printable(value: unknown): string {
  return typeof value === 'string' ? value.replace(/\p{C}/gu, '?') : UNKNOWN;
}

function urlOf(address: string, port: number): string {
  const host = isIPv6(address) ? `[${address.replace('%', '%25')}]` : address;
  return `coap://${host}${port === DEFAULT_PORT ? '' : `:${port}`}`;
}
