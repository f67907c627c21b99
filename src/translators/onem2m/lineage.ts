import type { ValueMap } from '../../base/value.js';

/** A resource on the way from the CSEBase to another. */
export interface Generation {
  /** Where it was read. */
  readonly address: string;
  readonly rn: string;
  /** Absent for a CSEBase. */
  readonly pi?: string;
  readonly attributes: ValueMap;
}

export interface Ascent {
  /** The attributes of the resource at an address. Without any, the ascent ends below it. */
  read(address: string): Promise<ValueMap | undefined>;
  addressOf(id: string): string | Promise<string>;
  /** The most resources to read: parent IDs may form a cycle. */
  readonly limit: number;
}

/**
 * A resource and its ancestors by `parentID`, the highest first. Their names make up its structured address, but only
 * as a guess: an ancestor that cannot be read may or may not be the CSEBase.
 */
export async function lineageOf(start: string, ascent: Ascent): Promise<Generation[]> {
  const lineage: Generation[] = [];
  for (let address = start; lineage.length < ascent.limit;) {
    const attributes = await ascent.read(address);
    if (typeof attributes?.rn !== 'string') break;
    const pi = typeof attributes.pi === 'string' && attributes.pi !== '' ? attributes.pi : undefined;
    lineage.unshift({ address, rn: attributes.rn, pi, attributes });
    if (pi === undefined) break;
    address = await ascent.addressOf(pi);
  }
  return lineage;
}
