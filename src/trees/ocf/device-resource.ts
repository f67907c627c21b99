import { entriesOf } from '../../base/value.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import { IF, type Traits } from '../../translators/ocf/interfaces.js';
import { isObservable, wordsOf, type Link } from '../../translators/ocf/links.js';
import { isModelledAsDouble, numberTypesIn } from '../../translators/ocf/numbers.js';

const FOR_UPDATE: readonly string[] = [IF.actuator, IF.readWrite];
const WITH_PROPERTIES: readonly string[] = [...FOR_UPDATE, IF.sensor, IF.readOnly];
/** Common Properties that OCF makes read-only. Many a baseline has nothing else that a batch lacks. */
const LABELS = ['n', 'id'];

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
  traits: Traits = {};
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

  /** The default interface may be one that only reads. */
  get updateTarget(): string {
    const writing = this.interfaces.find((each) => FOR_UPDATE.includes(each));
    return writing ? this.through(writing) : this.retrieveTarget;
  }

  through(ocfInterface: string | undefined): string {
    return ocfInterface ? `${this.href}?if=${ocfInterface}` : this.href;
  }

  /** Whether its Link says all that is wanted. */
  isKnown(wanted: Wanted): boolean {
    return wanted !== 'all' && this.unknown(wanted).length === 0;
  }

  /** A batch has each member's default interface, which may show less than the baseline. */
  mayComeInBatch(wanted: Wanted): boolean {
    const { baseline, batch } = this.shown;
    const needed = wanted === 'all' ? baseline?.filter((property) => !LABELS.includes(property)) : wanted;
    if (this.mayHaveLinks && this.link) return false;
    if (!needed) return this.interfaces[0] === IF.baseline;
    return !batch || this.unknown(needed).every((property) => batch.includes(property));
  }

  fromBaseline(rep: TypedMap): TypedMap {
    this.shown.baseline = Object.keys(rep);
    this.learnNumbers(rep);
    this.labels = Object.fromEntries(entriesOf(rep).filter(([property]) => LABELS.includes(property)));
    return { ...this.common, ...rep, ...this.common };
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
    const telling = entriesOf(rep).filter(([property]) => property !== 'links' && !isModelledAsDouble(property));
    this.traits = { ...this.traits, numbers: numberTypesIn(Object.fromEntries(telling)) };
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
