import { listOf } from '../../base/collections.js';
import { BridgeError, quote } from '../../base/error.js';
import type { ValueMap } from '../../base/value.js';
import { escapeSegment, joinName, unescapeSegment } from '../../senml/name.js';
import { isVirtual } from '../../translators/onem2m/address.js';
import { CONTENT } from '../../translators/onem2m/history.js';
import type { NewContainer, Room } from './step.js';

// The containers that hold readings.

/**
 * The name of the history for the readings of a name. Most CSEs allow no colon in a resource name, so one that is no
 * escape, as in `urn:dev:ow:10e2`, becomes an underscore.
 */
export function historyNameOf(name: string): string {
  const segments = name.split('/').map((segment) => {
    if (segment === '' || isVirtual(segment) || /^\.\.?$/.test(segment))
      throw new BridgeError('invalid', `no container can be called ${quote(segment)}`, { name });
    const identifier = unescapeSegment(segment);
    const isEscaped = escapeSegment(identifier) === segment && !/\p{Cc}/u.test(identifier);
    return isEscaped || /^:+$/.test(segment) ? segment : segment.replaceAll(':', '_');
  });
  return joinName(segments.join('/'), CONTENT);
}

/** Refuses a pack that would evict its own instances, and then add them again each time that it is sent. */
export function checkRoom(path: string, limits: ValueMap, needs: Room, name?: string): void {
  for (const [limit, unit] of [
    ['mni', 'instances'],
    ['mbs', 'bytes'],
  ] as const) {
    const room = Number(limits[limit] ?? Infinity);
    if (needs[limit] > room)
      throw new BridgeError('invalid', `${quote(`/${path}`)} holds only ${room} ${unit} ("${limit}")`, { name });
  }
}

/** The label by which an undo tells the container that a step made from one that someone else made in its place. */
export function markOf({ id }: NewContainer): string {
  return `senml:made=${id.slice(id.indexOf('-') + 1)}`;
}

export function isMadeBy(step: NewContainer, attributes: ValueMap | undefined): boolean {
  return listOf(attributes?.lbl ?? []).includes(markOf(step));
}
