import type { Config } from '../config/config.js';
import type { DeviceSettings } from '../config/devices.js';
import { readSecret } from '../config/secret.js';
import { readPems } from '../config/security.js';
import type { DeviceCredentials } from '../trees/ocf/credentials.js';
import type { MountedDevice } from '../trees/ocf/index.js';
import { Reloads } from './reloads.js';

const KEY = { pattern: /^([0-9a-f]{2}){16,32}$/i, description: 'a key of 16 to 32 bytes in hex' };

/** Reads the device's credentials, and asks it nothing. */
export async function mountDevice(
  name: string,
  settings: string | DeviceSettings,
  config: Config,
  reloads = new Reloads(config),
): Promise<MountedDevice> {
  const { limits } = config;
  const { MountedDevice } = await import('../trees/ocf/index.js');
  if (typeof settings === 'string') return new MountedDevice(name, settings, { limits });
  const device = new MountedDevice(name, settings.url, { credentials: await credentialsOf(name, settings), limits });
  reloads.add(async ({ ocf }) => {
    // What is meant for another URL must not go to this one.
    const next = ocf?.[name];
    const isSame = typeof next === 'object' && next.url === settings.url;
    return isSame ? device.prepare(await credentialsOf(name, next)) : () => undefined;
  });
  return device;
}

async function credentialsOf(name: string, { psk, tls, id }: DeviceSettings): Promise<DeviceCredentials> {
  return {
    psk: psk && { ...psk, key: Buffer.from(await readSecret(psk.key, `ocf.${name}.psk.key`, KEY), 'hex') },
    pems: tls && (await readPems(tls, `ocf.${name}.tls`)),
    id,
  };
}
