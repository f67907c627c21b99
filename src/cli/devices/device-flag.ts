import { InvalidArgumentError } from 'commander';
import type { Config } from '../../config/config.js';
import type { DeviceSettings } from '../../config/devices.js';

type Devices = NonNullable<Config['ocf']>;

const PARTS = ['identity', 'psk', 'id', 'cert', 'key', 'ca'] as const;
/** A file's name may have a comma of its own. */
const BEFORE_A_PART = /,(?=\w+=)/;

/** Adds the device of one `--ocf NAME=URL[,PART=VALUE...]` to those of the earlier flags. */
export function withDevice(text: string, earlier: Devices = {}): Devices {
  const [, name, rest] = /^([^=]+)=(.+)$/.exec(text) ?? [];
  if (!name || !rest) throw new InvalidArgumentError('A device is NAME=URL, such as hall=coap://192.0.2.1.');
  if (Object.hasOwn(earlier, name)) throw new InvalidArgumentError(`The name ${name} is given twice.`);
  const [url = '', ...parts] = rest.split(BEFORE_A_PART);
  return { ...earlier, [name]: parts.length === 0 ? url : { url, ...credentialsIn(parts) } };
}

function credentialsIn(parts: readonly string[]): Omit<DeviceSettings, 'url'> {
  const given = new Map(parts.map((part) => [part.slice(0, part.indexOf('=')), part.slice(part.indexOf('=') + 1)]));
  const [identity, file, id, cert, key, ca] = PARTS.map((part) => given.get(part));
  if (parts.length === 2 && identity && file) return { psk: { identity, key: { file } } };
  if (parts.length === 4 && id && cert && key && ca) return { id, tls: { cert, key, ca } };
  throw new InvalidArgumentError(
    'A secured device is NAME=URL,identity=UUID,psk=FILE or NAME=URL,id=UUID,cert=FILE,key=FILE,ca=FILE.',
  );
}
