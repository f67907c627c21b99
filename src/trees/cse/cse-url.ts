import { BridgeError, quote } from '../../base/error.js';
import { percentDecode } from '../../formats/request-target.js';
import { SHORTCUT, type CseIdentity } from '../../translators/onem2m/address.js';

export interface CseUrl {
  readonly origin: string;
  /** What the CSE's web server wants before every oneM2M path, such as `/onem2m`. Mostly empty. */
  readonly pathPrefix: string;
  /** The To parameter of the CSEBase. */
  readonly base: string;
  readonly identity: CseIdentity;
}

/** Reads the URL of a CSEBase, which may be CSE-relative (`…/cse-in`) or SP-relative (`…/~/id-in/cse-in`, `…/~/id-in`). */
export function parseCseUrl(text: string): CseUrl {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const [, pathPrefix = '', csi, rn] =
    /^(.*?)(?:\/~(\/[^/]+))?\/([A-Za-z0-9][^/]*)\/?$/.exec(url?.pathname ?? '') ?? [];
  // Even a URL that cannot be read may hold one, which no message must repeat.
  if (url ? url.username || url.password : text.includes('@'))
    throw new BridgeError('malformed', 'the URL of the CSE cannot hold a user name or a password');
  if (!url || !/^https?:$/.test(url.protocol) || rn === undefined) {
    throw new BridgeError(
      'malformed',
      `${quote(text)} is not the URL of a CSEBase, such as http://127.0.0.1:8080/cse-in`,
    );
  }
  const { origin } = url;
  const name = percentDecode(rn);
  if (!pathPrefix.endsWith('/~'))
    return { origin, pathPrefix, base: name, identity: { rn: name, csi: csi && percentDecode(csi) } };
  return { origin, pathPrefix: pathPrefix.slice(0, -2), base: `/${name}`, identity: { rn: name, csi: `/${name}` } };
}

/** What follows the path prefix, if the segments of a request's path start with that. */
export function afterPathPrefix(segments: readonly string[], { pathPrefix, identity }: CseUrl): string[] | undefined {
  if (pathPrefix === '') return undefined;
  const prefix = pathPrefix.split('/').slice(1);
  const rest = segments.slice(prefix.length);
  if (rest.length === 0 || prefix.some((segment, index) => segment !== segments[index])) return undefined;
  // Under the URL `/cse/cse`, the path `/cse/x` has no prefix.
  const startsAddress = [identity.rn, SHORTCUT, '~', '_'].includes(rest[0] ?? '');
  return startsAddress || prefix[0] !== identity.rn ? rest : undefined;
}
