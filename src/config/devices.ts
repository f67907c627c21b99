import type { Secret } from './secret.js';

/** A secured OCF device. It has `psk`, or else `tls` and `id`. */
export interface DeviceSettings {
  /** Where it hears discovery, or with `coaps://`, a secure port that never changes. */
  readonly url: string;
  /** The UUID that the device knows the bridge by, and its key in hex. */
  readonly psk?: { readonly identity: string; readonly key: Secret };
  /** PEM files: the bridge's identity certificate, its key, and the authority of the device's. */
  readonly tls?: Readonly<Partial<Record<'cert' | 'key' | 'ca', string>>>;
  /** The device's UUID, which its certificate must name. */
  readonly id?: string;
}
