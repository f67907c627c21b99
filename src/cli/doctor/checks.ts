import { isKind, quote } from '../../base/error.js';
import { FAILURE } from '../../base/status.js';
import type { ValueMap } from '../../base/value.js';
import { urlPathOf } from '../../translators/onem2m/address.js';
import { TY } from '../../translators/onem2m/resource-type.js';
import { parseResource, tyOf } from '../../translators/onem2m/resource.js';
import { describeRsc, RSC } from '../../translators/onem2m/status.js';
import type { Answer, Caller, Probe } from './probe.js';

export interface Check {
  readonly name: 'Reachable' | 'Release' | 'Originator';
  readonly finding: string;
  /** What to do about it. Present if the check has failed. */
  readonly advice?: string;
}

/** How the CSE can be talked to. */
export interface Contact {
  /** With a release that the CSE takes. */
  readonly caller: Required<Caller>;
  /** The attributes of the CSEBase and of the originator's own AE, where it may read them. */
  readonly base?: ValueMap;
  readonly ae?: ValueMap;
  readonly roundTripMs: number;
}

export interface Examination {
  readonly checks: readonly Check[];
  /** Absent if nothing can be read. */
  readonly contact?: Contact;
}

/** Newest first. */
const RELEASES = ['5', '4', '3', '2a', '2'];
const RELEASE_NOT_SUPPORTED = 4001;

/** Checks that there is a CSE whose CSEBase is called `name`, and that it takes the caller's release and originator. */
export async function examine(probe: Probe, name: string, asked: Caller): Promise<Examination> {
  const retrieve = (to: string, caller: Caller): Promise<Answer> =>
    probe.ask({ target: urlPathOf({ prefix: 0, segments: [to] }, 'binding') }, caller);
  try {
    const first = await retrieve(name, asked);
    const reachable = reachability(first, name);
    if (reachable.advice) return { checks: [reachable] };
    const { originator } = asked;
    if (originator === undefined) return { checks: [reachable, NO_ORIGINATOR] };

    const { release, answer } = await negotiate(first, asked.release, (each) =>
      retrieve(name, { originator, release: each }),
    );
    const caller = { originator, release };
    const base = attributesIn(answer, TY.cseBase);
    const releaseCheck = releaseOf(asked.release, release, answer, base);
    if (answer.rsc === RELEASE_NOT_SUPPORTED) return { checks: [reachable, releaseCheck] };

    // An AE's resource ID is its originator.
    const ae = attributesIn(await retrieve(originator, caller), TY.ae);
    const checks = [reachable, releaseCheck, originatorOf(originator, answer, base, ae)];
    return { checks, contact: (base ?? ae) && { caller, base, ae, roundTripMs: answer.ms } };
  } catch (error) {
    if (!isKind(error, 'upstream', 'timeout')) throw error;
    const advice = "Check that the CSE is running, and the URL's scheme, host and port.";
    return { checks: [{ name: 'Reachable', finding: error.message, advice }] };
  }
}

const NO_ORIGINATOR: Check = {
  name: 'Originator',
  finding: 'none was given, and a CSE shows nothing without one',
  advice: "Give --originator the ID of a registered AE, such as Cbridge, or the CSE's administrator.",
};

function reachability(answer: Answer, base: string): Check {
  const name = 'Reachable';
  const advice = 'The URL must end in the name of the CSEBase, as http://127.0.0.1:8080/cse-in does.';
  if (answer.rsc === undefined)
    return { name, finding: `the answer is HTTP ${answer.status} with no X-M2M-RSC, so not a CSE's`, advice };
  if (answer.rsc === RSC.notFound) return { name, finding: `a CSE answers, but has no ${quote(base)}`, advice };
  if (answer.rsc === RSC.ok && !attributesIn(answer, TY.cseBase))
    return { name, finding: `a CSE answers, but ${quote(base)} is not its CSEBase`, advice };
  return { name, finding: `a CSE answers in ${Math.ceil(answer.ms)} ms` };
}

/** The first release that the CSE does not refuse. A refusal need not say that the release is its reason. */
async function negotiate(
  first: Answer,
  asked: string,
  retrieveIn: (release: string) => Promise<Answer>,
): Promise<{ release: string; answer: Answer }> {
  const isRefusal = ({ rsc }: Answer): boolean => rsc === RELEASE_NOT_SUPPORTED || rsc === FAILURE.malformed.rsc;
  for (const release of isRefusal(first) ? RELEASES.filter((each) => each !== asked) : []) {
    const answer = await retrieveIn(release);
    if (!isRefusal(answer)) return { release, answer };
  }
  return { release: asked, answer: first };
}

function releaseOf(asked: string, taken: string, { rsc }: Answer, base: ValueMap | undefined): Check {
  const name = 'Release';
  if (rsc === RELEASE_NOT_SUPPORTED) {
    const advice = 'Set "release" in the configuration file to one that the CSE supports.';
    return { name, finding: `${asked} is refused, as is each of ${RELEASES.join(', ')}`, advice };
  }
  if (taken !== asked)
    return {
      name,
      finding: `${asked} is refused, and ${taken} is not`,
      advice: `Set "release": "${taken}" in the configuration file.`,
    };
  const listed = [base?.srv].flat().filter((each) => typeof each === 'string');
  return { name, finding: `${asked} is not refused${listed.length > 0 ? `; the CSE lists ${listed.join(', ')}` : ''}` };
}

function originatorOf(originator: string, { rsc = 0 }: Answer, base?: ValueMap, ae?: ValueMap): Check {
  const name = 'Originator';
  const standing =
    typeof ae?.rn === 'string' ? `${originator} is the AE ${quote(ae.rn)}` : `${originator} is no registered AE`;
  if (base) return { name, finding: `${standing}, and may read the CSEBase` };
  const finding = `${standing}, and gets ${describeRsc(rsc)} for the CSEBase`;
  return ae
    ? { name, finding }
    : { name, finding, advice: `Register an AE as ${originator}, or use an originator that the CSE knows.` };
}

function attributesIn({ rsc, content }: Answer, ty: number): ValueMap | undefined {
  const resource = rsc === RSC.ok ? parseResource(content) : undefined;
  return resource && tyOf(resource) === ty ? resource.attributes : undefined;
}
