import { listOf } from '../../base/collections.js';
import { BridgeError, quote } from '../../base/error.js';
import type { ValueMap } from '../../base/value.js';
import { hasPlainColon } from '../../engine/readings.js';
import { joinName } from '../../senml/name.js';
import { isVirtual } from '../../translators/onem2m/address.js';
import { CONTENT } from '../../translators/onem2m/history.js';
import { asText } from '../../translators/onem2m/reading.js';
import type { NewContainer, Room } from './step.js';

// The containers that hold readings.

/** The label of a container that stands for another name than its own. It is stored on CSEs, so its form must stay. */
const NAME_LABEL = 'senml:name=';

/** The name of the history for the readings of a name. */
export function historyNameOf(name: string): string {
  const segments = name.split('/');
  const unfit = segments.find((segment) => isVirtual(segment) || /^\.{0,2}$/.test(segment));
  if (unfit !== undefined) throw new BridgeError('invalid', `no container can be called ${quote(unfit)}`, { name });
  return joinName(segments.map(containerSegmentOf).join('/'), CONTENT);
}

/** Most CSEs allow no colon in a resource name, so one that is no escape, as in `urn:dev:ow:10e2`, becomes an underscore. */
function containerSegmentOf(segment: string, index: number): string {
  return hasPlainColon(segment, index) ? segment.replaceAll(':', '_') : segment;
}

/**
 * The label that tells which name the container at `path` is for, unless that is its own. The label has the name from
 * the first segment that differs, so it is the same by whichever address the readings come.
 *
 * @example
 * nameLabelOf('cse-in/dev1/a:b/temp', 'cse-in/dev1/a_b/temp'); // 'senml:name=a:b/temp'
 */
export function nameLabelOf(name: string, path: string): string | undefined {
  const [sent, own] = [name.split('/'), path.split('/')];
  // A name may start with a resource ID in the place of several segments, so the two are aligned at their ends.
  const first = sent.findIndex((segment, index) => {
    const other = own[own.length - sent.length + index];
    return segment !== other && containerSegmentOf(segment, index) === other;
  });
  return first < 0 ? undefined : NAME_LABEL + sent.slice(first).join('/');
}

/** Refuses a container that is for another name than `wanted` tells. One without the label is for its own name. */
export function checkName(path: string, { lbl }: ValueMap, wanted: string | undefined): void {
  const labels = listOf(lbl ?? []).map(asText);
  const given = labels.filter((label) => label.startsWith(NAME_LABEL));
  const refusal = (reason: string): BridgeError => new BridgeError('conflict', `${quote(`/${path}`)} ${reason}`);
  const other = given.find((label) => label !== wanted);
  if (other !== undefined)
    throw refusal(`is for the readings of ${quote(other.slice(NAME_LABEL.length))}, and two names cannot share it`);
  if (wanted !== undefined && given.length === 0)
    throw refusal(`is for the readings of its own name. If it is meant for these, give it the label "${wanted}"`);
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
