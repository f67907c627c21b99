import { lookup } from 'node:dns/promises';
import { BridgeError, messageOf, quote } from '../base/error.js';
import { DEFAULT_HOST, type Config } from '../config/config.js';
import { brokerOf } from '../config/mqtt.js';

/** For each caller, where the bridge listens beyond loopback and the configuration gives no other rate. */
const EXPOSED_REQUESTS_PER_SECOND = 1000;

/**
 * The configuration with the defaults that depend on who can reach the bridge, or its broker. Beyond loopback it must say who may
 * call, or say that anyone may.
 */
export async function withExposure(config: Config): Promise<Config> {
  const { host = DEFAULT_HOST } = config;
  const broker = brokerOf(config)?.host;
  const listensBeyond = !(await isLoopback(host));
  // A broker whose name cannot be found now may be anywhere later.
  if (!listensBeyond && (broker === undefined || (await isLoopback(broker).catch(() => false)))) return config;
  if (!config.principals && !config.allowUnauthenticated) {
    const remedy = 'configure "principals", or give --allow-unauthenticated';
    const place = quote(listensBeyond ? host : (broker ?? host));
    throw new BridgeError('malformed', `anyone who reaches ${place} could read and change everything: ${remedy}`);
  }
  return {
    ...config,
    verifyAddresses: config.verifyAddresses ?? listensBeyond,
    limits: { ...config.limits, requestsPerSecond: config.limits?.requestsPerSecond ?? EXPOSED_REQUESTS_PER_SECOND },
  };
}

async function isLoopback(host: string): Promise<boolean> {
  try {
    const found = await lookup(host, { all: true });
    return found.every(({ address }) => /^(::ffff:)?127\.|^(0*:)+0*1$/i.test(address));
  } catch (cause) {
    throw new BridgeError('malformed', `cannot find the host ${quote(host)}: ${messageOf(cause)}`, { cause });
  }
}
