import { BridgeError } from '../../base/error.js';
import { parseDeviceUrl, type Origin } from '../../trees/ocf/device-url.js';
import { checkDeviceName } from '../../trees/ocf/index.js';
import { settingsOf, type ConfigFlag } from '../settings.js';
import { interruption } from '../signals.js';
import type { ConnectionOptions } from './connection.js';
import { KeyFiles } from './owner-file.js';

export interface DeviceFlags extends ConfigFlag {
  readonly name: string;
  /** The directory of the key files. */
  readonly keys: string;
}

/** The device that `own` or `disown` is about. An interruption closes its session, so that the device does not wait. */
export async function subjectOf(
  url: string,
  { name, keys, config }: DeviceFlags,
): Promise<{ origin: Origin; options: ConnectionOptions & { signal: AbortSignal }; files: KeyFiles }> {
  checkDeviceName(name);
  const origin = parseDeviceUrl(name, url);
  if (origin.isSecure) throw new BridgeError('malformed', 'give the coap:// URL at which the device hears discovery');
  const { limits } = await settingsOf(config, {});
  const stop = new AbortController();
  interruption().addEventListener('abort', () =>
    stop.abort(new BridgeError('unavailable', 'interrupted: run the command again in a few seconds to finish')),
  );
  return { origin, options: { limits, signal: stop.signal }, files: new KeyFiles(keys, name) };
}
