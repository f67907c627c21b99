import { existsSync } from 'node:fs';
import { mkdir, open, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { BridgeError, messageOf } from '../../base/error.js';
import { readInput } from '../../config/files.js';
import { parseJson } from '../../formats/json.js';
import { schemaCheck } from '../../formats/schema.js';
import { decodeText } from '../../formats/text.js';
import type { DeviceKey } from '../../trees/ocf/credentials.js';

/** The key is in hex. */
export type StoredKey = Readonly<Record<'identity' | 'key', string>>;

/** All that `own` has to remember of a device, to finish its work and to undo it. */
export interface OwnerRecord {
  readonly url: string;
  readonly deviceId: string;
  readonly owner: StoredKey;
  readonly daily: StoredKey;
  readonly isFinished: boolean;
}

const STORED_KEY = {
  type: 'object',
  required: ['identity', 'key'],
  properties: {
    identity: { type: 'string', pattern: '^[0-9a-f-]{36}$', title: 'a UUID' },
    key: { type: 'string', pattern: '^([0-9a-f]{2})+$', title: 'a key in hex' },
  },
};
const checkRecord = schemaCheck<OwnerRecord>(
  {
    type: 'object',
    required: ['url', 'deviceId', 'owner', 'daily', 'isFinished'],
    properties: {
      url: { type: 'string' },
      deviceId: { type: 'string' },
      owner: STORED_KEY,
      daily: STORED_KEY,
      isFinished: { type: 'boolean' },
    },
  },
  "the owner's file",
);

/** The two files of an owned device: the owner's, which a bridge never needs, and the key for daily use. */
export class KeyFiles {
  readonly owner: string;
  readonly daily: string;

  constructor(directory: string, name: string) {
    this.owner = join(directory, `${name}.owner.json`);
    this.daily = join(directory, `${name}.key`);
  }

  read(): Promise<OwnerRecord> {
    return readInput(this.owner, (bytes) => checkRecord(parseJson(decodeText(bytes))));
  }

  /** Undefined if the name is free. */
  async readIfAny(): Promise<OwnerRecord | undefined> {
    if (existsSync(this.owner)) return this.read();
    if (!existsSync(this.daily)) return undefined;
    throw new BridgeError('conflict', `${this.daily} exists, and may be another device's key: choose another --name`);
  }

  async write(record: OwnerRecord): Promise<void> {
    await writeSecret(this.owner, JSON.stringify(record, undefined, 2));
    await writeSecret(this.daily, record.daily.key);
  }

  async remove(): Promise<void> {
    for (const file of [this.daily, this.owner]) await rm(file, { force: true });
  }
}

export function keyOf({ identity, key }: StoredKey): DeviceKey {
  return { identity, key: Buffer.from(key, 'hex') };
}

/** A key that is lost locks its owner out, so the file is replaced whole, and is on the disk when this resolves. */
async function writeSecret(file: string, text: string): Promise<void> {
  const draft = `${file}.new`;
  try {
    await mkdir(dirname(file), { recursive: true, mode: 0o700 });
    await rm(draft, { force: true });
    const handle = await open(draft, 'wx', 0o600);
    try {
      await handle.writeFile(`${text}\n`);
      await handle.sync();
    } finally {
      await handle.close();
    }
    await rename(draft, file);
  } catch (cause) {
    throw new BridgeError('internal', `cannot write ${file}: ${messageOf(cause)}`, { cause });
  }
}
