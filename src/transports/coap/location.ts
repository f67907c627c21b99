import { isMap, type Value } from '../../base/value.js';
import { OPTION, stringOption, targetOf, type CoapMessage, type CoapOption } from '../../coap/index.js';

/** The segments before the CSE-relative part of an address, by the first of them (TS-0008, clause 6.2.2.3). */
const PREFIX_LENGTHS: Partial<Record<string, number>> = { '~': 2, _: 3 };
const LONGEST_SEGMENT = 255;

/**
 * The Location-Path of a created resource (TS-0008, clause 6.2.3), from the content of the response. It has the form of
 * the request's own path, so that it leads through the same mount.
 */
export function locationOf(content: Value | undefined, request: CoapMessage): CoapOption[] {
  const { name, id, parentId } = namesIn(content);
  const { path } = targetOf(request);
  const isOneSegment = path.length === (PREFIX_LENGTHS[path[0] ?? ''] ?? 0) + 1;
  // A name cannot follow a resource ID. With no parent's ID to go by, a lone segment may be one.
  const isById = isOneSegment && (parentId === undefined || parentId === path.at(-1));
  const own = isById ? id : name;
  if (own === undefined) return [];
  const segments = [...(isById ? path.slice(0, -1) : path), ...own];
  if (segments.some((segment) => Buffer.byteLength(segment) > LONGEST_SEGMENT)) return [];
  return segments.map((segment) => stringOption(OPTION.locationPath, segment));
}

/** The content is the resource, its hierarchical address as `m2m:uri`, or both as `m2m:rce`. */
function namesIn(content: Value | undefined): { name?: string[]; id?: string[]; parentId?: string } {
  const [root] = isMap(content) ? Object.values(content) : [];
  const { rn, ri, pi, uri } = isMap(root) ? root : { uri: root };
  if (typeof uri === 'string') {
    const segments = uri.split('/');
    return { name: segments.slice(-1), id: uri.startsWith('/') ? undefined : segments };
  }
  // OM2M's IDs are SP-relative.
  const last = (text: Value | undefined): string[] | undefined =>
    typeof text === 'string' ? text.split('/').slice(-1) : undefined;
  return { name: last(rn), id: last(ri), parentId: last(pi)?.[0] };
}
