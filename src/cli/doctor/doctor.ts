import { InvalidArgumentError } from 'commander';
import { isKind } from '../../base/error.js';
import { limitOf } from '../../base/limits.js';
import { createBridge } from '../../bridge.js';
import { checkConfig, type Config } from '../../config/config.js';
import { DEFAULT_RELEASE } from '../../trees/cse/http-link.js';
import { parseCseUrl } from '../../trees/cse/cse-url.js';
import { MountedCse } from '../../trees/cse/index.js';
import { examine, type Contact } from './checks.js';
import { FORMS, trialOf, type Trial } from './forms.js';
import { Probe } from './probe.js';
import { formatReport, isHealthy, type Outcome, type Report } from './report.js';
import { SampleFinder, type Samples } from './samples.js';
import { printLine } from '../output.js';
import { settingsWithCses, type ConfigFlag, type CseFlag } from '../settings.js';

export type DoctorFlags = Pick<Config, 'originator'> & ConfigFlag & CseFlag;

/** All that a bridge on trial takes of a configuration. Its store, ports and devices may be in use. */
type Settings = Pick<Config, 'release' | 'limits'> & { readonly cse: string };

/** Mobius4 never answers some forms, so a CSE alone gets this long, or this many of its round trips. */
const PATIENCE = { ms: 2000, roundTrips: 20 };

/** Examines a CSE with nothing but RETRIEVE requests. */
export async function doctor({ config: file, ...flags }: DoctorFlags): Promise<void> {
  const { cse, originator, release = DEFAULT_RELEASE, limits } = checkConfig(await settingsWithCses(file, flags));
  if (cse === undefined) throw new InvalidArgumentError('doctor needs --cse URL, or a configuration file with "cse"');
  const { origin, pathPrefix, identity } = parseCseUrl(cse);
  const probe = new Probe(origin + pathPrefix, { limits });
  try {
    const { checks, contact } = await examine(probe, identity.rn, { originator, release });
    let report: Report = { url: cse, checks };
    if (contact) {
      const settings = { cse, limits, release: contact.caller.release };
      const samples = await findSamples(settings, identity.rn, contact);
      const csi = typeof contact.base?.csi === 'string' ? contact.base.csi : identity.csi;
      const trials = FORMS.map((form) => [form.name, trialOf(form, samples, csi)] as const);
      report = { ...report, samples, outcomes: await run(trials, probe, settings, contact) };
    }
    printLine(formatReport(report));
    if (!isHealthy(report)) process.exitCode = 1;
  } finally {
    await probe.close();
  }
}

async function findSamples(settings: Settings, baseName: string, contact: Contact): Promise<Samples> {
  const connection = new MountedCse(settings.cse, settings);
  try {
    return await new SampleFinder(connection.cse, baseName, contact).find();
  } finally {
    await connection.close();
  }
}

/** Each trial on the CSE itself, and on a bridge of its own in front of that, one request at a time. */
async function run(
  trials: readonly (readonly [name: string, trial: Trial | string])[],
  cse: Probe,
  settings: Settings,
  { caller, roundTripMs }: Contact,
): Promise<Outcome[]> {
  const verdictOf = async (probe: Probe, trial: Trial, timeoutMs?: number): Promise<string> => {
    try {
      return trial.judge(await probe.ask(trial.question, caller, timeoutMs));
    } catch (error) {
      if (isKind(error, 'timeout', 'upstream')) return 'no answer';
      throw error;
    }
  };
  const enough = Math.ceil(Math.max(PATIENCE.ms, PATIENCE.roundTrips * roundTripMs));
  const patience = Math.min(enough, limitOf(settings, 'upstreamTimeoutMs'));

  const bridge = await createBridge({ ...settings, httpPort: 0, coapPort: null, log: 'silent' });
  let front: Probe | undefined;
  try {
    front = new Probe((await bridge.listen()).http, settings);
    const outcomes: Outcome[] = [];
    for (const [name, trial] of trials) {
      if (typeof trial === 'string') outcomes.push({ name, obstacle: trial });
      else
        outcomes.push({ name, bridged: await verdictOf(front, trial), alone: await verdictOf(cse, trial, patience) });
    }
    return outcomes;
  } finally {
    await front?.close();
    await bridge.close();
  }
}
