import { InvalidArgumentError } from 'commander';
import { BridgeError, messageOf } from '../../base/error.js';
import { limitOf } from '../../base/limits.js';
import { isUnanswered, Unanswered, UNCONFIRMED } from '../../base/upstream.js';
import { atOnce } from '../../base/work.js';
import type { Config } from '../../config/config.js';
import type { PatchStep } from '../../engine/patch.js';
import { planReadings, readingsOf } from '../../engine/readings.js';
import { stepsOf } from '../../engine/updater.js';
import { encodePack } from '../../senml/codecs/index.js';
import type { SenmlRecord } from '../../senml/record.js';
import { FIRST_ABSOLUTE_TIME } from '../../senml/time.js';
import { readPack } from '../pack-file.js';
import { counted, Progress } from '../progress.js';
import { interruption } from '../signals.js';
import { settingsFor, type PackFlags } from './fetch-patch.js';
import { openRemote } from './open-remote.js';
import { isUrl, type Remote } from './remote.js';
import { SendNote } from './send-note.js';

/** A file that is too long for one request goes in parts of at most so many Records. */
const PART_RECORDS = 10_000;
const PROGRESS_MS = 500;
/** The codes of failures to connect, with which no request has left. */
const NOT_CONNECTED = ['ECONNREFUSED', 'ENOTFOUND', 'EAI_AGAIN'];

export async function send(url: string, file: string, flags: PackFlags): Promise<void> {
  if (!isUrl(url)) throw new InvalidArgumentError('readings go to a URL, such as http://127.0.0.1:8790/dev1');
  const config = await settingsFor(flags);
  // With a "now" of 0, relative times stay relative.
  const pack = await readPack(file, { ...withoutRecordLimit(config), now: 0 });
  const sending = new Sending(url, await openRemote(url, config), config);
  try {
    await sending.run(pack);
  } finally {
    await sending.close();
  }
}

/** One run of the command. Whatever ends it early, its message says which Records are stored. */
class Sending {
  private readonly progress = new Progress();
  private readonly timer: NodeJS.Timeout;
  private readonly interrupted: Promise<never>;
  private state = '';

  constructor(
    private readonly url: string,
    private readonly remote: Remote,
    private readonly config: Config,
  ) {
    const start = Date.now();
    const show = (): void => this.progress.show(`${this.state}, ${Math.round((Date.now() - start) / 1000)} s`);
    this.timer = setInterval(show, PROGRESS_MS);
    this.interrupted = new Promise((_, reject) =>
      interruption().addEventListener('abort', () => reject(new Unanswered('interrupted'))),
    );
    this.interrupted.catch(() => undefined);
  }

  async run(pack: SenmlRecord[]): Promise<void> {
    if (!this.fits(pack, Infinity)) return this.sendInParts(pack);
    this.state = `sending ${counted(pack.length, 'record')}`;
    try {
      await Promise.race([this.interrupted, this.remote.append(pack)]);
    } catch (error) {
      throw mayBeStored(error) ? failure(error, 'The pack may be stored, whole or not at all') : error;
    }
  }

  close(): Promise<void> {
    clearInterval(this.timer);
    this.progress.clear();
    return this.remote.close();
  }

  private async sendInParts(pack: SenmlRecord[]): Promise<void> {
    const resolveAt = (now: number): PatchStep[] => atOnce(stepsOf(pack, { ...withoutRecordLimit(this.config), now }));
    const isRelative = resolveAt(0).some(({ record: { t = 0 } }) => t < FIRST_ABSOLUTE_TIME);
    const note = isRelative ? new SendNote(this.url, pack) : undefined;
    const earlier = await note?.read();
    if (earlier !== undefined)
      process.stderr.write(`Completing the send of ${new Date(earlier * 1000).toISOString()}, with its times.\n`);
    const now = earlier ?? Date.now() / 1000;
    const steps = atOnce(readingsOf(resolveAt(now), '', now));
    // Two parts may contradict each other, which no dry run of one of them shows.
    const target = new URL(this.url).pathname.replace(/^\/|\/$/g, '');
    atOnce(planReadings(atOnce(readingsOf(steps, target, now)), [], now));
    const parts = this.split(steps);
    const total = counted(pack.length, 'record');

    // The first part needs no dry run, as nothing is stored if it is refused.
    for (const part of parts.slice(1)) {
      this.state = `${before(part).toLocaleString('en')} of ${total} checked`;
      await this.post(part, true).catch((error: unknown) => {
        throw failure(error, earlier === undefined ? 'Nothing is stored' : 'Nothing more is stored');
      });
    }
    if (earlier === undefined) await note?.write(now);
    for (const part of parts) {
      this.state = `${before(part).toLocaleString('en')} of ${total} stored`;
      await this.post(part, false).catch(async (error: unknown) => {
        if (part === parts[0] && !mayBeStored(error)) {
          if (earlier === undefined) await note?.remove();
          throw failure(error, earlier === undefined ? 'Nothing is stored' : 'Nothing more is stored');
        }
        const done = part === parts[0] ? 'none is known to be stored' : `the first ${before(part)} are stored`;
        const doubt = mayBeStored(error) ? `, and the next ${part.length} may be` : '';
        throw failure(error, `Of ${total}, ${done}${doubt}. The same command completes it, and stores none twice`);
      });
    }
    await note?.remove();
  }

  /** The server counts a part's Records from 1, and a refusal gets their positions in the file. */
  private async post(part: readonly PatchStep[], isDryRun: boolean): Promise<void> {
    try {
      await Promise.race([this.interrupted, this.remote.append(recordsOf(part), { isDryRun })]);
    } catch (error) {
      if (!(error instanceof BridgeError)) throw error;
      const inFile = (text: string): string => String(part[Number(text) - 1]?.position ?? text);
      throw error.restated(error.reason.replace(/(?<=\brecord )\d+/g, inFile));
    }
  }

  private split(steps: PatchStep[]): PatchStep[][] {
    if (steps.length <= 1 || this.fits(recordsOf(steps), PART_RECORDS)) return [steps];
    return [...this.split(steps.slice(0, steps.length >> 1)), ...this.split(steps.slice(steps.length >> 1))];
  }

  private fits(pack: SenmlRecord[], most: number): boolean {
    if (pack.length > Math.min(most, limitOf(this.config, 'records'))) return false;
    return /^coap/i.test(this.url)
      ? encodePack(pack, 'cbor').length <= limitOf(this.config, 'coapBodyBytes')
      : encodePack(pack).length <= limitOf(this.config, 'httpBodyBytes');
  }
}

function withoutRecordLimit(config: Config): Config {
  return { ...config, limits: { ...config.limits, records: Infinity } };
}

function recordsOf(steps: readonly PatchStep[]): SenmlRecord[] {
  return steps.map(({ record }) => record);
}

/** How many of the file's Records come before a part. */
function before([first]: readonly PatchStep[]): number {
  return (first?.position ?? 1) - 1;
}

function mayBeStored(error: unknown): boolean {
  const { cause } = Object(error) as { cause?: { code?: string } };
  if (messageOf(error).includes(UNCONFIRMED)) return true;
  return isUnanswered(error) && !NOT_CONNECTED.includes(cause?.code ?? '');
}

function failure(cause: unknown, outcome: string): BridgeError {
  return new BridgeError('upstream', `${messageOf(cause)}. ${outcome}.`, { cause });
}
