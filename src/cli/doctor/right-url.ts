import { isKind } from '../../base/error.js';
import { FAILURE } from '../../base/status.js';
import { percentEncode } from '../../formats/request-target.js';
import { SHORTCUT } from '../../translators/onem2m/address.js';
import { TY } from '../../translators/onem2m/resource-type.js';
import { attributesIn, type Answer, type Caller, type Probe } from './probe.js';

/** What ACME, Mobius, tinyIoT and OM2M call their CSEBases as they come. Not all of them know `-`. */
const USUAL_NAMES = ['cse-in', 'cse-mn', 'Mobius', 'TinyIoT', 'in-name', 'mn-name'];
/** With no originator at all, a CSE does not even say what is not there. */
const ANYONE = 'Cdoctor';
/** How many of a path's first segments may be a prefix, or end in the CSEBase. */
const MOST_SEGMENTS = 4;

/** Looks for a CSEBase on the server of a URL that names none: along the URL's path, and under the usual names. */
export async function findRightUrl(url: string, probe: Probe, caller: Caller): Promise<string | undefined> {
  const { origin, pathname } = new URL(url);
  const segments = pathname
    .replace(/\/[~_]\/.*/, '')
    .split('/')
    .filter(Boolean)
    .slice(0, MOST_SEGMENTS);
  const prefixes = ['', ...segments.map((_, index) => `/${segments.slice(0, index + 1).join('/')}`)];
  const ask = (target: string): Promise<Answer | undefined> =>
    probe.ask({ target }, { ...caller, originator: caller.originator ?? ANYONE }).catch((error: unknown) => {
      if (!isKind(error, 'upstream', 'timeout')) throw error;
      return undefined;
    });

  let refused;
  for (const [index, prefix] of prefixes.entries()) {
    const names = new Set([SHORTCUT, ...segments.slice(index, index + 1), ...USUAL_NAMES, '']);
    const denials = [];
    for (const name of names) {
      const answer = await ask(`${prefix}/${name}`);
      if (!answer) return undefined;
      const rn = attributesIn(answer, TY.cseBase)?.rn;
      if (typeof rn === 'string') return `${origin}${prefix}/${percentEncode(rn)}`;
      if (answer.rsc === FAILURE.denied.rsc && USUAL_NAMES.includes(name)) denials.push(name);
    }
    // Few originators may read a CSEBase. If just one of the usual names is refused, the others are not there.
    if (denials.length === 1) refused ??= `${origin}${prefix}/${denials.join()}`;
  }
  return refused;
}
