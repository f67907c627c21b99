import { BridgeError, quote } from '../../base/error.js';
import { entriesOf } from '../../base/value.js';
import { isTypedMap, type TypedMap, type TypedValue } from '../../formats/cbor-double.js';
import { percentEncode } from '../../formats/request-target.js';
import { allowsUpdate, IF, type Traits } from '../../translators/ocf/interfaces.js';
import { isObservable, wordsOf, type Link } from '../../translators/ocf/links.js';
import { isModelledAsDouble, numberTypesIn } from '../../translators/ocf/numbers.js';
import type { OcfRequest } from '../../translators/ocf/request.js';
import { isSecurityResource } from './security-resources.js';

const FOR_UPDATE: readonly string[] = [IF.actuator, IF.readWrite];
const WITH_PROPERTIES: readonly string[] = [...FOR_UPDATE, IF.sensor, IF.readOnly];
/** Common Properties that OCF makes read-only. Many a baseline has nothing else that a batch lacks. */
export const LABELS = ['n', 'id'];

/** The Properties that a read wants of a Resource. */
export type Wanted = ReadonlySet<string> | 'all';

/** What the bridge knows of one Resource of a device. None of it is state: that is always read. */
export class DeviceResource {
  /** The Properties that its Link gives. */
  readonly common: TypedMap = {};
  /** The paths of a Collection's members, once its Links have been read. */
  members: ReadonlySet<string> | undefined;
  /** Set when a batch on it has failed, so that one bad member does not slow every read of the others. */
  isBatchFaulty = false;
  /** Whether its latest read got 4.04. Discovery may still list it, as that is kept for a while. */
  isMissing = false;
  traits: Traits = {};
  /** An example of the number types that it was last read with, which are those to write. */
  numberTypes: TypedMap = {};
  /** The names of the Properties in its latest baseline, and in its latest item of a batch. */
  private readonly shown: { baseline?: string[]; batch?: string[] } = {};
  private labels: TypedMap = {};
  private readonly interfaces: readonly string[];

  constructor(
    readonly path: string,
    readonly href: string,
    readonly link?: Link,
  ) {
    this.interfaces = wordsOf(link?.if);
    if (link?.rt !== undefined) this.common.rt = wordsOf(link.rt);
    if (link?.if !== undefined) this.common.if = [...this.interfaces];
  }

  /** Undefined if there is no Link to tell. */
  get isObservable(): boolean | undefined {
    return this.link && isObservable(this.link);
  }

  /** The batch of `/oic/res` is the whole device, and more than any read is likely to want. */
  get hasBatch(): boolean {
    return this.interfaces.includes(IF.batch) && this.href !== '/oic/res';
  }

  get retrieveTarget(): string {
    return this.through(
      this.interfaces.length === 0 || this.interfaces.includes(IF.baseline) ? IF.baseline : undefined,
    );
  }

  get takesUpdates(): boolean {
    return allowsUpdate({ interfaces: this.interfaces }, IF.baseline);
  }

  /** Whether it takes Properties that no RETRIEVE shows. */
  get hasWriteOnly(): boolean {
    return this.interfaces.includes(IF.writeOnly);
  }

  get isOnlyForWriting(): boolean {
    return this.hasWriteOnly && !this.interfaces.some((each) => WITH_PROPERTIES.includes(each));
  }

  /** The default interface may be one that only reads. */
  updateTarget(withWriteOnly: boolean): string {
    const readable = withWriteOnly ? undefined : this.interfaces.find((each) => FOR_UPDATE.includes(each));
    const writing = readable ?? (this.hasWriteOnly ? IF.writeOnly : undefined);
    return writing ? this.through(writing) : this.retrieveTarget;
  }

  /**
   * The target for a client's own request. That must stay with this one Resource, as the bridge has judged no other, so
   * nothing in it may name an interface that follows Links. IoTivity-lite joins the query's items, and ignores case.
   */
  targetOf({ interface: name, query }: OcfRequest): string {
    const items = query.map(([key, value]) => (value === '' ? [key] : [key, value]));
    const unsafe = items.map((item) => item.join('=')).find((item) => /(^|[&;])if=/i.test(item));
    if (unsafe !== undefined)
      throw new BridgeError('malformed', `a request has one interface, and ${quote(unsafe)} would name another`);
    if (name === IF.batch || name === IF.linksList)
      throw new BridgeError('not-allowed', `${quote(`/${this.path}`)} shows no links, and so does not serve ${name}`);
    return `${this.href}?${[['if', name], ...items].map((item) => item.map(percentEncode).join('=')).join('&')}`;
  }

  through(ocfInterface: string | undefined): string {
    return ocfInterface ? `${this.href}?if=${ocfInterface}` : this.href;
  }

  /** Whether its Link says all that is wanted. */
  isKnown(wanted: Wanted): boolean {
    return !this.isMissing && wanted !== 'all' && this.unknown(wanted).length === 0;
  }

  /** A batch has each member's default interface, which may show less than the baseline. */
  mayComeInBatch(wanted: Wanted): boolean {
    const { baseline, batch } = this.shown;
    const needed = wanted === 'all' ? baseline?.filter((property) => !LABELS.includes(property)) : wanted;
    if (this.isMissing || (this.mayHaveLinks && this.link)) return false;
    if (!needed) return this.interfaces[0] === IF.baseline;
    return !batch || this.unknown(needed).every((property) => batch.includes(property));
  }

  fromBaseline(rep: TypedMap): TypedMap {
    this.isMissing = false;
    this.shown.baseline = Object.keys(rep);
    this.learnNumbers(rep);
    this.labels = Object.fromEntries(entriesOf(rep).filter(([property]) => LABELS.includes(property)));
    return this.withCommon(rep);
  }

  /** A representation with what the Link says, and without the Links to what a mount hides. */
  withCommon(rep: TypedMap): TypedMap {
    const links = Array.isArray(rep.links) ? { links: rep.links.filter((link) => !leadsToSecurity(link)) } : {};
    return { ...this.common, ...rep, ...links, ...this.common };
  }

  /** What a baseline would have given, if an item of a batch has all that is wanted. */
  fromBatch(rep: TypedMap, wanted: Wanted): TypedMap | undefined {
    this.shown.batch = Object.keys(rep);
    if (this.isDefaultUnknown && this.shown.batch.length > 0) this.learnDefault(rep);
    if (this.shown.batch.length === 0 || !this.mayComeInBatch(wanted)) return undefined;
    this.learnNumbers(rep);
    const inOrder = (this.shown.baseline ?? []).map((property) => [property, undefined] as const);
    return { ...this.common, ...Object.fromEntries(inOrder), ...this.labels, ...rep, ...this.common };
  }

  /** Whether its default interface may show less than its baseline has, and has not been seen yet. */
  get isDefaultUnknown(): boolean {
    const [first = IF.baseline] = this.interfaces;
    return !this.traits.baselineOnly && this.shown.baseline !== undefined && WITH_PROPERTIES.includes(first);
  }

  /** `rep` is what its default interface shows, or undefined if it would not say. */
  learnDefault(rep: TypedMap | undefined): void {
    const baselineOnly = rep ? this.shown.baseline?.filter((property) => !Object.hasOwn(rep, property)) : LABELS;
    this.traits = { ...this.traits, baselineOnly };
  }

  /** A device that writes the shortest CBOR shows a temperature of 20.0 as 20, so OCF's data models count for more. */
  private learnNumbers(rep: TypedMap): void {
    this.numberTypes = numberTypesIn({ ...rep, links: undefined });
    const telling = entriesOf(this.numberTypes).filter(([property]) => !isModelledAsDouble(property));
    this.traits = { ...this.traits, numbers: Object.fromEntries(telling) };
  }

  private get mayHaveLinks(): boolean {
    return this.interfaces.length === 0 || this.interfaces.includes(IF.linksList) || this.hasBatch;
  }

  private unknown(properties: Iterable<string>): string[] {
    const isKnown = (property: string): boolean =>
      Object.hasOwn(this.common, property) || (property === 'links' && !this.mayHaveLinks);
    return [...properties].filter((property) => !isKnown(property));
  }
}

function leadsToSecurity(link: TypedValue): boolean {
  return isTypedMap(link) && typeof link.href === 'string' && isSecurityResource(link.href);
}
