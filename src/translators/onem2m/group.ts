import type { ValueMap } from '../../base/value.js';

/** The addresses in a group's `mid`, which may also be one address in the place of a list. */
export function memberIdsOf({ mid }: ValueMap): string[] {
  return [mid].flat().filter((id) => typeof id === 'string');
}
