import { createHash } from 'node:crypto';
import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { BridgeError, messageOf } from '../../base/error.js';
import { encodePack } from '../../senml/codecs/index.js';
import type { Pack } from '../../senml/record.js';

/**
 * The time that "now" stands for in a pack that goes in several requests. It is on disk from the first request until the
 * last has succeeded. So a repeat, even after a crash, gives each reading the same time, and none is stored twice.
 */
export class SendNote {
  private readonly file: string;

  constructor(url: string, pack: Pack) {
    const hash = createHash('sha256').update(`${url}\n`).update(encodePack(pack)).digest('hex');
    const directory = process.env.XDG_STATE_HOME?.length ? process.env.XDG_STATE_HOME : join(homedir(), '.local/state');
    this.file = join(directory, 'senml-bridge', `send-${hash}`);
  }

  /** The time of an earlier attempt that did not finish. */
  async read(): Promise<number | undefined> {
    const time = Number(await readFile(this.file, 'utf8').catch(() => ''));
    return time > 0 ? time : undefined;
  }

  async write(now: number): Promise<void> {
    try {
      await mkdir(dirname(this.file), { recursive: true });
      await writeFile(this.file, `${now}\n`, { flush: true });
    } catch (cause) {
      const reason = `cannot note the present time, which a repeat would need: ${messageOf(cause)}`;
      throw new BridgeError('unavailable', `${reason}. Set XDG_STATE_HOME to a directory that can be written`, {
        cause,
      });
    }
  }

  remove(): Promise<void> {
    return rm(this.file, { force: true });
  }
}
