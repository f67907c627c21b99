import { BridgeError, isKind } from '../../base/error.js';
import type { LimitOptions } from '../../base/limits.js';
import { CoapClient, type DtlsClientSettings, type DtlsSession } from '../../coap/index.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import { encodeCbor } from '../../formats/cbor.js';
import type { Origin } from '../../trees/ocf/device-url.js';
import type { DeviceReply } from '../../trees/ocf/reply.js';
import { exchange } from '../../trees/ocf/route.js';
import { findSecurePort } from '../../trees/ocf/secure-port.js';

/** The Security Virtual Resources that an owner works with. */
export const SVR = {
  doxm: '/oic/sec/doxm',
  pstat: '/oic/sec/pstat',
  cred: '/oic/sec/cred',
  acl2: '/oic/sec/acl2',
} as const;

/** The values of `dos.s` in `pstat`. */
export const STATE = { reset: 0, provisioning: 2, normalOperation: 3 } as const;

const SILENCE =
  'A device is silent also if its owner lets no stranger read /oic/res, or while an ownership transfer is open. ' +
  'It drops one that was cut off when it restarts, or after some minutes';

export interface ConnectionOptions extends LimitOptions {
  readonly signal?: AbortSignal;
}

/** A device's `doxm` while it is unowned. An owned device shows that to no stranger. */
export type Ownership =
  { readonly state: 'unowned'; readonly doxm: TypedMap } | { readonly state: 'owned' | 'unsecured' };

/** Requests to one port of a device, in the clear or in one DTLS session. */
export class Connection {
  private readonly coap: CoapClient;
  private signal: AbortSignal | undefined;
  private securePort: number | undefined;

  constructor(
    private origin: Origin,
    private readonly options: ConnectionOptions,
    dtls?: DtlsClientSettings,
  ) {
    this.coap = new CoapClient({ limits: options.limits, dtls });
    this.signal = options.signal;
  }

  /** Runs `use` on the plain port of a device, whose secure port it finds first. */
  static async with<T>(origin: Origin, options: ConnectionOptions, use: (plain: Connection) => Promise<T>): Promise<T> {
    const plain = new Connection(origin, options);
    try {
      plain.securePort = await findSecurePort((target) => plain.ask(target)).catch((error: unknown) => {
        throw isKind(error, 'timeout') ? error.restated(`${error.reason}. ${SILENCE}`) : error;
      });
      return await use(plain);
    } finally {
      await plain.close();
    }
  }

  /** Runs `use` in a DTLS session with the same device. If the session ends, so does `use`: no other takes its place. */
  async secured<T>(
    dtls: DtlsClientSettings,
    use: (secure: Connection, session: DtlsSession) => Promise<T>,
  ): Promise<T> {
    const { origin, options, securePort: port } = this;
    if (port === undefined) throw new BridgeError('upstream', 'the device offers no coaps:// endpoint');
    const secure = new Connection({ ...origin, port }, options, dtls);
    try {
      const session = await secure.coap.session({ host: origin.host, port, signal: options.signal });
      secure.signal = AbortSignal.any([session.closed, ...(options.signal ? [options.signal] : [])]);
      return await use(secure, session);
    } finally {
      await secure.close();
    }
  }

  async ask(target: string, payload?: TypedMap): Promise<DeviceReply> {
    const { origin, options, signal } = this;
    const request = { port: origin.port, target, payload: payload && encodeCbor(payload), signal };
    const reply = await exchange(this.coap, { label: 'the device', options, origin }, request);
    // IoTivity-lite reports errors only on the port that it answers from.
    this.origin = { ...origin, port: reply.peer.port };
    return reply;
  }

  async retrieve(target: string): Promise<TypedMap> {
    return (await this.ask(target)).representation();
  }

  async update(target: string, payload: TypedMap): Promise<void> {
    const reply = await this.ask(target, payload);
    if (!reply.isSuccess) throw reply.refusal();
  }

  /** Call it after another request, as a device may keep quiet about errors on its port for discovery. */
  async ownership(): Promise<Ownership> {
    const reply = await this.ask(SVR.doxm);
    if (reply.code === '4.04') return { state: 'unsecured' };
    const doxm = reply.code === '4.01' || reply.code === '4.03' ? undefined : reply.representation();
    return doxm?.owned === false ? { state: 'unowned', doxm } : { state: 'owned' };
  }

  close(): Promise<void> {
    return this.coap.close();
  }
}
