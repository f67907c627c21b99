import { isKind } from '../../base/error.js';
import type { ValueMap } from '../../base/value.js';
import { FAN_OUT_POINT, formatAddress, parseAddress } from '../../translators/onem2m/address.js';
import { addressOfId, isResourceId, pathOfTo, type Naming } from './cse-address.js';
import type { CseReader } from './cse-reader.js';
import { agreeAsSets, itemsOf, valueIn } from './shown-value.js';

/** The attributes that name other resources, by any of their addresses. */
const REFERENCES = ['acpi', 'daci', 'macp', 'mid', 'nl'];
/** announceTo. The CSE completes each CSE-ID in it to the address of the announced resource (TS-0001, clause 9.6.26). */
const ANNOUNCE_TO = 'at';

/** What can be the address of a resource. Any other item, such as a URL, equals only itself. */
const ADDRESS = /^\/{0,2}[^/.#][^/#]*(\/[^/.#][^/#]*)*$/;

/** Judges whether the resource at `to` shows what was written to it, which a CSE may normalise. */
export class Equivalence {
  constructor(
    private readonly to: string,
    private readonly mount: Naming,
    private readonly reader: CseReader,
  ) {}

  /** `earlier` has the attribute as it was before the write. */
  async holds(shown: ValueMap, wanted: ValueMap, attribute: string, earlier: ValueMap = {}): Promise<boolean> {
    if (agreeAsSets(shown, wanted, attribute)) return true;
    const addressesIn = (attributes: ValueMap): string[] =>
      itemsOf(valueIn(attributes, attribute)).filter((item) => typeof item === 'string');
    const [has, wants] = [addressesIn(shown), addressesIn(wanted)];
    if (attribute === ANNOUNCE_TO) {
      const completes = (address: string, id: string): boolean => `${address}/`.startsWith(`${id}/`);
      return (
        wants.every((id) => has.some((address) => completes(address, id))) &&
        has.every((address) => wants.some((id) => completes(address, id)))
      );
    }
    return REFERENCES.includes(attribute) && this.nameTheSame(has, wants, addressesIn(earlier));
  }

  private async nameTheSame(shown: string[], wanted: string[], earlier: string[]): Promise<boolean> {
    // Only what one side has and the other lacks needs a question.
    const identify = (addresses: string[], others: Set<string>): Promise<(string | undefined)[]> =>
      Promise.all(
        [...new Set(addresses)].map(async (each) => (others.has(each) ? this.pathOf(each) : this.byId(each))),
      );
    const [has, wants] = await Promise.all([identify(shown, new Set(wanted)), identify(wanted, new Set(shown))]);
    if (has.includes(undefined) || !wants.every((path) => path === undefined || has.includes(path))) return false;
    // An originator may use a policy that it may not read. Then an ID that the write has brought stands for that name.
    const old = new Set<string | undefined>(earlier.map((address) => this.pathOf(address)));
    const unclaimed = has.filter((path) => !wants.includes(path));
    const unknown = wants.filter((path) => path === undefined);
    return unclaimed.length === unknown.length && !unclaimed.some((path) => old.has(path));
  }

  /** The path by resource ID of what an address names, or undefined if the originator may not find that out. */
  private async byId(address: string): Promise<string | undefined> {
    if (!ADDRESS.test(address)) return address;
    const suffix = address.endsWith(`/${FAN_OUT_POINT}`) ? `/${FAN_OUT_POINT}` : '';
    const own = address.slice(0, address.length - suffix.length);
    const path = this.pathOf(own);
    try {
      const ri = isResourceId(path) ? undefined : (await this.reader.read(path))?.attributes.ri;
      return (typeof ri === 'string' ? pathOfTo(addressOfId(ri, this.fromHere(own)), this.mount) : path) + suffix;
    } catch (error) {
      if (isKind(error, 'denied')) return undefined;
      // The CSE has no resource at such an address.
      if (isKind(error, 'malformed', 'invalid')) return path;
      throw error;
    }
  }

  private pathOf(address: string): string {
    return ADDRESS.test(address) ? pathOfTo(this.fromHere(address), this.mount) : address;
  }

  /** A CSE-relative address in an attribute is relative to the CSE that has the resource. */
  private fromHere(address: string): string {
    const { prefix, segments } = parseAddress(this.to);
    return address.startsWith('/')
      ? address
      : formatAddress({ prefix, segments: [...segments.slice(0, prefix), address] });
  }
}
