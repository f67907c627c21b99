import { isDeepStrictEqual } from 'node:util';
import { BridgeError, messageOf, quote } from '../base/error.js';
import { checkConfig, type Config } from '../config/config.js';
import { brokerOf } from '../config/mqtt.js';

/** Puts into effect what has been read. It must not fail, or wait. */
export type Swap = () => void;

export interface ReloadLog {
  readonly onNotice: (message: string) => void;
  readonly onWarning: (message: string) => void;
}

/**
 * Takes new principals, rules, secrets and certificates while the bridge runs. Every part first reads and checks what
 * it needs, and only when all have done so does each swap it in. So a bad file changes nothing.
 *
 * @example
 * const password = await reloads.current((config) => readSecret(config.broker.password, 'broker.password', form));
 * connect({ password: password() });
 */
export class Reloads {
  private readonly parts: ((next: Config) => Promise<Swap>)[] = [];
  private latest: Promise<unknown> = Promise.resolve();

  constructor(private readonly started: Config) {}

  add(prepare: (next: Config) => Promise<Swap>): void {
    this.parts.push(prepare);
  }

  /** Runs `read` now and at each reload. The result gives the latest value, which is the same object until it differs. */
  async current<T>(read: (config: Config) => Promise<T>): Promise<() => T> {
    let value = await read(this.started);
    this.add(async (next) => {
      const fresh = await read(next);
      return () => {
        if (!isDeepStrictEqual(fresh, value)) value = fresh;
      };
    });
    return () => value;
  }

  /** Resolves to the changed settings that need a restart. Reloads run one after the other. */
  run(settings: Config | Promise<Config>, log: ReloadLog): Promise<string[]> {
    const reloading = Promise.allSettled([this.latest, settings]).then(async () => {
      try {
        const unapplied = await this.apply(checkConfig(await settings));
        log.onNotice('the principals, rules, secrets and certificates are reloaded');
        if (unapplied.length > 0) log.onWarning(`a change of ${unapplied.map(quote).join(', ')} needs a restart`);
        return unapplied;
      } catch (error) {
        log.onWarning(`nothing is reloaded, and the old settings stay: ${messageOf(error)}`);
        throw error;
      }
    });
    this.latest = reloading;
    return reloading;
  }

  private async apply(next: Config): Promise<string[]> {
    if (!next.principals !== !this.started.principals)
      throw new BridgeError('conflict', 'to turn "principals" on or off needs a restart');
    const swaps = [];
    for (const prepare of this.parts) swaps.push(await prepare(next));
    for (const swap of swaps) swap();
    const [before, after] = [fixedPartOf(this.started), fixedPartOf(next)];
    return Object.keys({ ...before, ...after }).filter((key) => !isDeepStrictEqual(before[key], after[key]));
  }
}

interface Peer {
  readonly url: string;
  readonly psk?: object;
  readonly tls?: object;
}

/** The settings that hold from the start on. Of TLS and of each peer, that is all but the credentials themselves. */
function fixedPartOf(config: Config): Record<string, unknown> {
  const { principals, cseTls, cseAuthorization, coapsClient, tls, cses = {}, ocf = {}, ...rest } = config;
  const peers = (all: Record<string, string | Peer>, fixed: (peer: Peer) => object): object =>
    Object.entries(all).map(([name, peer]) => [name, fixed(typeof peer === 'string' ? { url: peer } : peer)]);
  const broker = brokerOf(config);
  // The copy drops what is undefined.
  return JSON.parse(
    JSON.stringify({
      ...rest,
      mqtt: broker && {
        ...broker,
        username: undefined,
        password: undefined,
        tls: undefined,
        trustTopics: undefined,
        senml: broker.senml?.prefix,
      },
      tls: tls && { asksForCertificates: tls.ca !== undefined },
      cses: peers(cses, (cse) => ({ ...cse, tls: undefined, authorization: undefined })),
      ocf: peers(ocf, (device) => ({
        ...device,
        psk: undefined,
        tls: undefined,
        id: undefined,
        isSecured: Boolean(device.psk ?? device.tls),
      })),
    }),
  ) as Record<string, unknown>;
}
