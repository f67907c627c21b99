import { isKind, quote } from '../../base/error.js';
import { FAILURE } from '../../base/status.js';
import type { Value, ValueMap } from '../../base/value.js';
import { percentEncode } from '../../formats/request-target.js';
import { parseAddress, urlPathOf } from '../../translators/onem2m/address.js';
import { TY } from '../../translators/onem2m/resource-type.js';
import { describeRsc, RSC } from '../../translators/onem2m/status.js';
import { parseCseUrl } from '../../trees/cse/cse-url.js';
import { attributesIn, type Answer, type Caller, type Probe } from './probe.js';
import { findRightUrl } from './right-url.js';

export interface Check {
  readonly name: 'Reachable' | 'CSEBase' | 'Release' | 'Originator' | 'Store';
  readonly finding: string;
  /** What to do about it. Present if the check has failed. */
  readonly advice?: string;
  /** It could not be made, and `finding` says why. */
  readonly isSkipped?: boolean;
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
const UNAUTHORIZED = 401;

/** Checks that `url` is that of a CSEBase, and that the CSE takes the caller's release and originator. */
export async function examine(probe: Probe, url: string, asked: Caller): Promise<Examination> {
  const { origin, pathPrefix, base: name, identity } = parseCseUrl(url);
  const retrieve = (to: string, caller: Caller): Promise<Answer> =>
    probe.ask({ target: pathPrefix + urlPathOf(parseAddress(to), 'binding') }, caller);
  const misdirected = async (finding: string, caller: Caller): Promise<Examination> => {
    const right = await findRightUrl(url, probe, caller);
    const advice = right
      ? `The URL of the CSEBase is ${right}`
      : 'The URL must end in the name of the CSEBase, as http://127.0.0.1:8080/cse-in does.';
    return { checks: [{ name: 'Reachable', finding, advice }] };
  };
  try {
    const first = await retrieve(name, asked);
    if (first.rsc === undefined && first.status === UNAUTHORIZED) return { checks: [NO_AUTHORIZATION] };
    const fault = faultOfUrl(first, identity.rn);
    if (fault) return await misdirected(fault, asked);
    const reachable: Check = { name: 'Reachable', finding: `a CSE answers in ${Math.ceil(first.ms)} ms` };
    const { originator } = asked;
    if (originator === undefined) return { checks: [reachable, NO_ORIGINATOR] };

    const { release, answer } = await negotiate(first, asked.release, (each) =>
      retrieve(name, { originator, release: each }),
    );
    const caller = { originator, release };
    // A CSE may call a name that it does not know malformed, as it may a release.
    const isMalformed = answer.rsc === FAILURE.malformed.rsc;
    const lateFault = isMalformed
      ? `a CSE answers ${describeRsc(FAILURE.malformed.rsc)} for ${quote(name)}`
      : faultOfUrl(answer, identity.rn);
    if (lateFault) return await misdirected(lateFault, caller);
    const base = attributesIn(answer, TY.cseBase);
    const releaseCheck = releaseOf(asked.release, release, answer, base);
    if (answer.rsc === RELEASE_NOT_SUPPORTED) return { checks: [reachable, releaseCheck] };

    // An AE's resource ID is its originator.
    const ae = attributesIn(
      await probe.ask({ target: pathPrefix + urlPathOf({ prefix: 0, segments: [originator] }, 'binding') }, caller),
      TY.ae,
    );
    const naming = namingOf(identity.rn, base?.rn, origin + pathPrefix);
    const checks = [reachable, ...naming, releaseCheck, originatorOf(originator, answer, base, ae)];
    return { checks, contact: (base ?? ae) && { caller, base, ae, roundTripMs: answer.ms } };
  } catch (error) {
    if (!isKind(error, 'upstream', 'timeout')) throw error;
    const advice = "Check that the CSE is running, and the URL's scheme, host and port, and any TLS settings.";
    return { checks: [{ name: 'Reachable', finding: error.message, advice }] };
  }
}

const NO_AUTHORIZATION: Check = {
  name: 'Reachable',
  finding: `the answer is HTTP ${UNAUTHORIZED}, so the server wants other credentials`,
  advice: 'Set "cseAuthorization" in the configuration file, or "authorization" for a CSE in "cses".',
};

const NO_ORIGINATOR: Check = {
  name: 'Originator',
  finding: 'none was given, and a CSE shows nothing without one',
  advice: "Give --originator the ID of a registered AE, such as Cbridge, or the CSE's administrator.",
};

/** Why the answer for the URL's last segment shows that this is no CSEBase, if it does. */
function faultOfUrl(answer: Answer, name: string): string | undefined {
  if (answer.rsc === undefined) return `the answer is HTTP ${answer.status} with no X-M2M-RSC, so not a CSE's`;
  if (answer.rsc === RSC.notFound) return `a CSE answers, but has no ${quote(name)}`;
  const isOther = answer.rsc === RSC.ok && !attributesIn(answer, TY.cseBase);
  return isOther ? `a CSE answers, but ${quote(name)} is not its CSEBase` : undefined;
}

/** Tells the CSEBase's name if the URL has another. The bridge serves it under both. */
function namingOf(given: string, rn: Value | undefined, root: string): Check[] {
  if (typeof rn !== 'string' || rn === given) return [];
  return [{ name: 'CSEBase', finding: `${quote(given)} is the ID of ${quote(rn)}, at ${root}/${percentEncode(rn)}` }];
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
