import { randomBytes, randomUUID } from 'node:crypto';
import { resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { BridgeError, isKind } from '../../base/error.js';
import { readPems } from '../../config/security.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import { bytesOfUuid, dtlsWithKey } from '../../trees/ocf/credentials.js';
import { printLine } from '../output.js';
import { Connection } from './connection.js';
import { keyOf, type KeyFiles, type OwnerRecord } from './owner-file.js';
import { provision } from './provisioning.js';
import { subjectOf, type DeviceFlags } from './subject.js';
import { transferOwnership, type Proof } from './transfer.js';

export interface OwnFlags extends DeviceFlags {
  readonly pin?: string;
  readonly ca?: string;
}

const DAILY_KEY_BYTES = 16;

/** Takes ownership of a device, or finishes what an earlier run began, and prints the setting that mounts it. */
export async function own(url: string, flags: OwnFlags): Promise<void> {
  const { origin, options, files } = await subjectOf(url, flags);
  const proof: Proof = {
    ca: flags.ca === undefined ? undefined : (await readPems({ ca: flags.ca }, '--ca')).ca,
    askPin: async () => flags.pin ?? askPin(options.signal),
  };
  const earlier = await files.readIfAny();

  const record = await Connection.with(origin, options, async (plain) => {
    const ownership = await plain.ownership();
    if (ownership.state === 'unsecured')
      throw new BridgeError(
        'not-allowed',
        `the device has no security, so mount it as it is: --ocf ${flags.name}=${url}`,
      );
    if (ownership.state === 'unowned') {
      if (earlier && (earlier.isFinished || earlier.url !== url)) throw nameTaken(files, earlier);
      await transfer(plain, ownership.doxm, proof, files, url);
    } else if (!earlier) {
      const advice = 'reset it, or have its owner give the bridge a key';
      throw new BridgeError('conflict', `the device has an owner, and there is no ${files.owner}: ${advice}`);
    }
    return finish(plain, files);
  });
  printSetting(flags.name, url, record, files);
}

function transfer(plain: Connection, doxm: TypedMap, proof: Proof, files: KeyFiles, url: string): Promise<void> {
  const id = newIdentity();
  const daily = { identity: newIdentity(), key: randomBytes(DAILY_KEY_BYTES).toString('hex') };
  const keep = (key: Buffer, deviceId: string): Promise<void> =>
    files.write({ url, deviceId, owner: { identity: id, key: key.toString('hex') }, daily, isFinished: false });
  return transferOwnership(plain, doxm, proof, { id, keep });
}

/** Each key is tried as it was stored, so that success means that the files work. */
async function finish(plain: Connection, files: KeyFiles): Promise<OwnerRecord> {
  const record = await files.read();
  try {
    await plain.secured(dtlsWithKey(keyOf(record.owner)), (device) => provision(device, keyOf(record.daily)));
    await plain.secured(dtlsWithKey(keyOf(record.daily)), (device) => device.retrieve('/oic/d'));
  } catch (error) {
    if (!isKind(error, 'timeout', 'upstream')) throw error;
    throw error.restated(`${error.reason}. If ${files.owner} is this device's, run the command again`);
  }
  await files.write({ ...record, isFinished: true });
  return record;
}

function nameTaken({ owner, daily }: KeyFiles, { deviceId, url }: OwnerRecord): BridgeError {
  const advice = `choose another --name or, if that device has been reset, remove the file and ${daily}`;
  return new BridgeError('conflict', `${owner} has the only key of the device ${deviceId} at ${url}: ${advice}`);
}

/** OpenSSL takes an identity as a C string, so it must have no zero byte. */
function newIdentity(): string {
  const uuid = randomUUID();
  return bytesOfUuid(uuid).includes(0) ? newIdentity() : uuid;
}

async function askPin(signal: AbortSignal): Promise<string> {
  process.stderr.write('The PIN that the device shows: ');
  const lines = createInterface({ input: process.stdin, signal });
  try {
    for await (const line of lines) if (line.trim() !== '') return line.trim();
  } finally {
    lines.close();
    process.stdin.destroy();
  }
  signal.throwIfAborted();
  throw new BridgeError('malformed', 'no PIN came on standard input');
}

function printSetting(name: string, url: string, { deviceId, daily }: OwnerRecord, files: KeyFiles): void {
  const file = resolve(files.daily);
  const flag = `${name}=${url},identity=${daily.identity},psk=${file}`;
  printLine(`The device ${deviceId} is yours. Keep ${files.owner} safe: only "own" and "disown" need it.`);
  printLine(`Mount the device with\n\n  senml-bridge serve --ocf '${flag.replaceAll("'", "'\\''")}'\n`);
  const setting = { [name]: { url, psk: { identity: daily.identity, key: { file } } } };
  printLine(`or in a configuration file with\n\n  "ocf": ${JSON.stringify(setting)}`);
}
