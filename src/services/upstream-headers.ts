import { pickHeaders, type HeaderFields } from '../base/headers.js';
import type { MountContext } from '../trees/mount.js';
import type { Resources } from './resources.js';
import type { Reply, Request } from './service.js';

const CORS = /^access-control-/;
const COOKIES = /^set-cookie$/;
const OF_A_REFUSAL = /^(www-authenticate|retry-after)$/;

/**
 * A reply with the headers that upstream replies had for the caller. A CSE's CORS headers open its own addresses to a
 * page, and nothing else that the bridge reaches.
 */
export async function withUpstreamHeaders(
  reply: Reply,
  request: Request,
  context: MountContext,
  resources: Resources,
): Promise<Reply> {
  const given: HeaderFields = { ...context.envelope?.returned, ...reply.headers };
  const cors = pickHeaders(given, CORS);
  const isAtCse = Object.keys(cors).length > 0 && (await resources.cseAt(request, context).catch(() => undefined));
  const headers = {
    ...pickHeaders(given, COOKIES),
    ...(reply.status.http >= 400 ? pickHeaders(given, OF_A_REFUSAL) : {}),
    ...(isAtCse ? cors : {}),
  };
  return { ...reply, headers };
}

export function hasUpstreamHeaders({ headers }: Reply, { envelope }: MountContext): boolean {
  return headers !== undefined || Object.keys(envelope?.returned ?? {}).length > 0;
}
