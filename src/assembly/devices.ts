import type { Config } from '../config/config.js';
import type { DeviceSettings } from '../config/devices.js';
import { readSecret } from '../config/secret.js';
import { readPems } from '../config/security.js';
import type { MountedDevice } from '../trees/ocf/index.js';

const KEY = { pattern: /^([0-9a-f]{2}){16,32}$/i, description: 'a key of 16 to 32 bytes in hex' };

/** Reads the device's credentials, and asks it nothing. */
export async function mountDevice(
  name: string,
  settings: string | DeviceSettings,
  { limits }: Config,
): Promise<MountedDevice> {
  const { MountedDevice } = await import('../trees/ocf/index.js');
  if (typeof settings === 'string') return new MountedDevice(name, settings, { limits });
  const { url, psk, tls, id } = settings;
  const credentials = {
    psk: psk && { ...psk, key: Buffer.from(await readSecret(psk.key, `ocf.${name}.psk.key`, KEY), 'hex') },
    pems: tls && (await readPems(tls, `ocf.${name}.tls`)),
    id,
  };
  return new MountedDevice(name, url, { credentials, limits });
}
