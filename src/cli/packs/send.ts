import { InvalidArgumentError } from 'commander';
import { BridgeError } from '../../base/error.js';
import { limitOf } from '../../base/limits.js';
import { atOnce } from '../../base/work.js';
import type { Config } from '../../config/config.js';
import { planReadings, readingsOf } from '../../engine/readings.js';
import { stepsOf } from '../../engine/updater.js';
import { encodePack } from '../../senml/codecs/index.js';
import type { SenmlRecord } from '../../senml/record.js';
import { readPack } from '../pack-file.js';
import { counted, Progress } from '../progress.js';
import { settingsFor, type PackFlags } from './fetch-patch.js';
import { isUrl, openRemote } from './remote.js';

/** A file that is too long for one request goes in parts of at most so many Records. */
const PART_RECORDS = 10_000;
const PROGRESS_MS = 500;

export async function send(url: string, file: string, flags: PackFlags): Promise<void> {
  if (!isUrl(url)) throw new InvalidArgumentError('readings go to a URL, such as http://127.0.0.1:8790/dev1');
  const config = await settingsFor(flags);
  const parts = await partsOf(file, config, limitOf(config, /^coap/i.test(url) ? 'coapBodyBytes' : 'httpBodyBytes'));
  const total = counted(
    parts.reduce((sum, { length }) => sum + length, 0),
    'record',
  );
  const remote = await openRemote(url, config);
  const [progress, start] = [new Progress(), Date.now()];
  let stored = 0;
  const timer = setInterval(
    () =>
      progress.show(`${stored.toLocaleString('en')} of ${total} stored, ${Math.round((Date.now() - start) / 1000)} s`),
    PROGRESS_MS,
  );
  try {
    for (const part of parts) {
      await remote.append(part);
      stored += part.length;
    }
  } catch (error) {
    if (stored === 0 || !(error instanceof BridgeError)) throw error;
    throw error.restated(
      `the first ${counted(stored, 'record')} are stored, and counting on from there, ${error.reason}`,
    );
  } finally {
    clearInterval(timer);
    progress.clear();
    await remote.close();
  }
}

/** The pack as it is, if one request can hold it. Else all of it is checked and given its times before a part is sent. */
async function partsOf(file: string, config: Config, mostBytes: number): Promise<SenmlRecord[][]> {
  const options = { ...config, limits: { ...config.limits, records: Infinity } };
  const pack = await readPack(file, options);
  const fits = (part: SenmlRecord[], most: number): boolean =>
    part.length <= most && encodePack(part).length <= mostBytes;
  if (fits(pack, limitOf(config, 'records'))) return [pack];

  const now = Date.now() / 1000;
  const steps = atOnce(readingsOf(atOnce(stepsOf(pack, { ...options, now })), '', now));
  atOnce(planReadings(steps, []));
  const split = (part: SenmlRecord[]): SenmlRecord[][] =>
    part.length === 1 || fits(part, Math.min(PART_RECORDS, limitOf(config, 'records')))
      ? [part]
      : [...split(part.slice(0, part.length >> 1)), ...split(part.slice(part.length >> 1))];
  return split(steps.map(({ record }) => record));
}
