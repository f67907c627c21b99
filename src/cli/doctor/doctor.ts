import { InvalidArgumentError } from 'commander';
import { credentialsOf, csesOf, mountCse, type NamedCse } from '../../assembly/cses.js';
import { isKind } from '../../base/error.js';
import { limitOf } from '../../base/limits.js';
import { createBridge } from '../../bridge.js';
import { checkConfig, type Config } from '../../config/config.js';
import { parseCseUrl } from '../../trees/cse/cse-url.js';
import { DEFAULT_RELEASE } from '../../trees/cse/http-link.js';
import type { MountedCse } from '../../trees/cse/index.js';
import { examine, type Contact } from './checks.js';
import { FORMS, trialOf, type Trial } from './forms.js';
import { Probe } from './probe.js';
import { formatReport, isHealthy, type Outcome, type Report } from './report.js';
import { SampleFinder, type Samples } from './samples.js';
import { checkStoredRoots } from './stored-roots.js';
import { printLine } from '../output.js';
import { settingsWithCses, type ConfigFlag, type CseFlag } from '../settings.js';

export type DoctorFlags = Pick<Config, 'originator' | 'data'> & ConfigFlag & CseFlag;

/** All that a bridge on trial takes of a configuration. Its store, ports and devices may be in use. */
type Settings = Pick<Config, 'cse' | 'cseTls' | 'cseAuthorization' | 'release' | 'limits'>;

/** Mobius4 never answers some forms, so a CSE alone gets this long, or this many of its round trips. */
const PATIENCE = { ms: 2000, roundTrips: 20 };

/** Examines each configured CSE with nothing but RETRIEVE requests. */
export async function doctor({ config: file, ...flags }: DoctorFlags): Promise<void> {
  const config = checkConfig(await settingsWithCses(file, flags));
  const cses = csesOf(config);
  if (cses.length === 0)
    throw new InvalidArgumentError('doctor needs --cse URL, or a configuration file with "cse" or "cses"');
  for (const [index, cse] of cses.entries()) {
    const report = await reportOn(cse, config);
    if (cses.length > 1) printLine(`${index > 0 ? '\n' : ''}== ${report.cse}\n`);
    printLine(formatReport(report));
    if (!isHealthy(report)) process.exitCode = 1;
  }
}

async function reportOn(cse: NamedCse, config: Config): Promise<Report> {
  const { name, url, originator = config.originator, release = config.release ?? DEFAULT_RELEASE } = cse;
  const { limits } = config;
  const { origin, pathPrefix } = parseCseUrl(url);
  const probe = new Probe(origin, { limits, ...(await credentialsOf(cse)) });
  try {
    const { checks, contact } = await examine(probe, url, { originator, release });
    const report = { cse: name === undefined ? url : `${name}=${url}`, checks };
    if (!contact) return report;

    const taken = { limits, release: contact.caller.release };
    const { samples, csi } = await survey(await mountCse({ ...cse, ...taken }, taken), contact);
    const trials = FORMS.map((form) => [form.name, trialOf(form, samples, csi)] as const);
    const settings = { ...taken, cse: url, cseTls: cse.tls, cseAuthorization: cse.authorization };
    const outcomes = await run(trials, { probe, pathPrefix }, settings, contact);
    const stored = name === undefined ? await checkStoredRoots({ ...config, ...taken }) : [];
    return { ...report, checks: [...checks, ...stored], samples, outcomes };
  } finally {
    await probe.close();
  }
}

/** Finds the CSE-ID, and resources to try the forms on. It closes the mount. */
async function survey(mount: MountedCse, contact: Contact): Promise<{ samples: Samples; csi?: string }> {
  try {
    await mount.identify({ originator: contact.caller.originator });
    const { rn, csi } = mount.identity;
    return { samples: await new SampleFinder(mount.cse, rn, contact).find(), csi };
  } finally {
    await mount.close();
  }
}

/** Where requests go: to a server, and there below a path. */
interface Endpoint {
  readonly probe: Probe;
  readonly pathPrefix: string;
}

/** Each trial on the CSE itself, and on a bridge of its own in front of that, one request at a time. */
async function run(
  trials: readonly (readonly [name: string, trial: Trial | string])[],
  cse: Endpoint,
  settings: Settings,
  { caller, roundTripMs }: Contact,
): Promise<Outcome[]> {
  const verdictOf = async ({ probe, pathPrefix }: Endpoint, trial: Trial, timeoutMs?: number): Promise<string> => {
    try {
      return trial.judge(
        await probe.ask({ ...trial.question, target: pathPrefix + trial.question.target }, caller, timeoutMs),
      );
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
    front = new Probe(new URL((await bridge.listen()).http).origin, settings);
    const outcomes: Outcome[] = [];
    for (const [name, trial] of trials) {
      if (typeof trial === 'string') outcomes.push({ name, obstacle: trial });
      else
        outcomes.push({
          name,
          bridged: await verdictOf({ probe: front, pathPrefix: '' }, trial),
          alone: await verdictOf(cse, trial, patience),
        });
    }
    return outcomes;
  } finally {
    await front?.close();
    await bridge.close();
  }
}
