import { posix } from 'node:path';
import { unescape } from 'node:querystring';

const SECURITY_PATH = /(^|\/)oic\/sec([/\s;?#\0]|$)/i;

/**
 * Whether a device might take an href for `/oic/sec` or something below it, where its keys and its access rules are.
 * IoTivity-lite joins the segments of a path, so that `/oic%2Fsec%2Fcred` is one, and other stacks may be laxer still.
 */
export function isSecurityResource(href: string): boolean {
  let decoded = href;
  for (let earlier = ''; decoded !== earlier;) [earlier, decoded] = [decoded, unescape(decoded)];
  return [decoded, posix.normalize(decoded.replaceAll('\\', '/'))].some((path) => SECURITY_PATH.test(path));
}
