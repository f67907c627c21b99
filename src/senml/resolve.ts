import { BridgeError, quote } from '../base/error.js';
import { DEFAULT_LIMITS, limitOf, overLimit } from '../base/limits.js';
import { exactInteger, isInteger, setEntry } from '../base/value.js';
import { atOnce, mapped, type Work } from '../base/work.js';
import { checkFields, checkPackShape, unknownFieldsHint } from './fields.js';
import { continuesName, nameFault } from './name.js';
import {
  BASE_FIELDS,
  DEFAULT_VERSION,
  FIELDS,
  type Dialect,
  type Pack,
  type PackKind,
  type PackOptions,
  type ResolvedRecord,
  type SenmlRecord,
} from './record.js';
import { FIRST_ABSOLUTE_TIME } from './time.js';

/** RFC 9100: the default version with the Secondary Units feature. */
const SECONDARY_UNITS_VERSION = 26;
/** RFC 8790, section 3.1. */
const FETCH_FIELDS = new Set(['n', 'bn', 't', 'bt', 'u', 'bu']);
/** What one UTF-16 code unit takes in UTF-8, at most. */
const MOST_BYTES_A_UNIT = 3;
const VALUE_FIELDS = { rfc: ['v', 'vs', 'vb', 'vd'], lwm2m: ['v', 'vs', 'vb', 'vd', 'vlo'] };

export interface ResolveOptions extends PackOptions {
  /** The default is `pack`. */
  readonly kind?: PackKind;
}

/**
 * Validates a pack and applies its base fields. Records keep their order and their unknown fields, and one that has no
 * time gets none.
 *
 * @example
 * resolvePack([{ bn: 'd/', n: 'a', v: 1 }, { n: 'b', v: 2 }]); // [{ n: 'd/a', v: 1 }, { n: 'd/b', v: 2 }]
 */
export function resolvePack(pack: Pack, options: ResolveOptions = {}): ResolvedRecord[] {
  return resolveInPlace(pack, options).filter((record) => record !== undefined);
}

/** Like `resolvePack`, but a Record that yields none leaves a gap, so positions stay those of the pack. */
export function resolveInPlace(pack: Pack, options: ResolveOptions): (ResolvedRecord | undefined)[] {
  return atOnce(resolving(pack, options));
}

/** `resolveInPlace` as work. */
export function* resolving(pack: Pack, options: ResolveOptions): Work<(ResolvedRecord | undefined)[]> {
  checkPackShape(pack, options);
  const resolver = new Resolver(options);
  // The list is copied, as its owner may empty it for the next pack while this work pauses.
  const records = yield* mapped(pack.slice(), (item) => resolver.next(item));
  if (resolver.kind !== 'pack' && records.every((record) => record === undefined)) {
    const kind = resolver.kind === 'fetch' ? 'Fetch' : 'Patch';
    throw new BridgeError('invalid', `a ${kind} Pack must hold at least one ${kind} Record`);
  }
  return records;
}

/** Takes a pack's Records in order, and remembers the base fields in force. */
class Resolver {
  readonly kind: PackKind;
  private readonly dialect: Dialect;
  private readonly now: number;
  private readonly nameBytes: number;
  private readonly mostBytes: number;
  private bytes = 0;
  private readonly base: Pick<SenmlRecord, 'bn' | 'bt' | 'bu' | 'bv' | 'bs' | 'bct'> = {};
  private version = DEFAULT_VERSION;
  private isBaseNameValid = false;
  private position = 0;
  private name: string | undefined;

  constructor(options: ResolveOptions) {
    this.kind = options.kind ?? 'pack';
    this.dialect = options.dialect ?? 'rfc';
    this.now = options.now ?? Date.now() / 1000;
    this.nameBytes = limitOf(options, 'nameBytes');
    // Whoever allows more Records needs room for their names too.
    const growth = Math.max(1, limitOf(options, 'records') / DEFAULT_LIMITS.records);
    this.mostBytes = options.limits?.resolvedBytes ?? Math.floor(DEFAULT_LIMITS.resolvedBytes * growth);
  }

  next(item: unknown): ResolvedRecord | undefined {
    this.name = undefined;
    const record = checkFields(item, ++this.position);
    if (this.kind === 'fetch') this.checkFetchRecord(record);
    this.takeBase(record);
    if (this.position === 1 && this.kind !== 'fetch' && hasOnlyBaseFields(record)) return undefined;

    const resolved: ResolvedRecord = { n: this.resolveName(record) };
    const unit = this.bounded(record.u, 'u') ?? this.base.bu;
    if (unit !== undefined) resolved.u = unit;
    if (record.t !== undefined || this.base.bt !== undefined) resolved.t = this.resolveTime(record);
    if (this.kind !== 'fetch') this.resolveContent(record, resolved);
    this.countBytes(resolved);
    return resolved;
  }

  /** Base fields are sent once and repeated into every Record, so the size of a body does not bound theirs. */
  private countBytes({ n, u, ct }: ResolvedRecord): void {
    this.bytes += n.length + (u ? Buffer.byteLength(u) : 0) + (ct ? Buffer.byteLength(ct) : 0);
    if (this.bytes > this.mostBytes)
      throw overLimit('the resolved pack', 'resolvedBytes', this.mostBytes, { record: this.position });
  }

  private checkFetchRecord(record: SenmlRecord): void {
    for (const field in record) {
      if (FETCH_FIELDS.has(field) || record[field] === undefined) continue;
      throw this.fault('a Fetch Record may hold only n, bn, t, bt, u and bu', field);
    }
    if (record.n === undefined && record.bn === undefined) throw this.fault('a Fetch Record must hold "n" or "bn"');
  }

  private takeBase(record: SenmlRecord): void {
    const { base } = this;
    base.bn = this.bounded(record.bn, 'bn') ?? base.bn;
    if (record.bn !== undefined) this.isBaseNameValid = record.bn !== '/' && !nameFault(record.bn, this.dialect);
    base.bu = this.bounded(record.bu, 'bu') ?? base.bu;
    base.bct = this.bounded(record.bct, 'bct') ?? base.bct;
    base.bt = record.bt ?? base.bt;
    base.bv = record.bv ?? base.bv;
    base.bs = record.bs ?? base.bs;
    if (record.bver !== undefined) this.takeVersion(record.bver);
  }

  /** RFC 8428, section 4.4. */
  private takeVersion(version: number): void {
    const isUnderstood = (version >= 1 && version <= DEFAULT_VERSION) || version === SECONDARY_UNITS_VERSION;
    if (!Number.isInteger(version) || !isUnderstood) {
      throw this.fault(`version ${version} is not understood, only 1 to 10 and 26`, 'bver');
    }
    if (this.position > 1 && version !== this.version) {
      throw this.fault(`version ${version} follows version ${this.version}, and a pack has only one`, 'bver');
    }
    this.version = version;
  }

  private bounded(text: string | undefined, field: string): string | undefined {
    if (text === undefined || text.length * MOST_BYTES_A_UNIT <= this.nameBytes) return text;
    if (Buffer.byteLength(text) <= this.nameBytes) return text;
    throw overLimit('the text', 'nameBytes', this.nameBytes, { record: this.position, field });
  }

  private resolveName(record: SenmlRecord): string {
    const name = (this.name = (this.base.bn ?? '') + (record.n ?? ''));
    // A valid name is ASCII, so its length is its size.
    if (name.length > this.nameBytes) {
      throw overLimit('the name', 'nameBytes', this.nameBytes, { record: this.position, name });
    }
    // A base name is checked once, however many Records share it.
    if (this.isBaseNameValid && continuesName(record.n ?? '')) return name;
    const fault = nameFault(name, this.dialect);
    if (name === '') this.checkUnderstood(record);
    if (fault) throw this.fault(fault + (name === '' ? unknownFieldsHint(record) : ''));
    if (name === '/' && this.kind !== 'fetch') throw this.fault('only a Fetch Record can name the root');
    return name;
  }

  private resolveTime(record: SenmlRecord): number {
    const time = this.finite((this.base.bt ?? 0) + (record.t ?? 0), 't');
    return time < FIRST_ABSOLUTE_TIME ? this.now + time : time;
  }

  private resolveContent(record: SenmlRecord, resolved: ResolvedRecord): void {
    const { bv, bs, bct } = this.base;
    const field = this.valueField(record);
    if (record.v === null) {
      if (this.kind !== 'patch') throw this.fault('null is allowed only in a Patch Pack', 'v');
      resolved.v = null;
      return;
    }

    if (record.v !== undefined) resolved.v = this.add(bv, record.v, 'v');
    else if (field !== undefined) resolved[field] = record[field];
    else if (record.s === undefined) {
      // RFC 8428, section 4.5.4 reads a missing value as zero beside a base; RFC 8790, section 3.2 demands the field.
      if (this.kind === 'patch' || (bv ?? bs) === undefined) {
        throw this.fault(
          `has no value (${VALUE_FIELDS[this.dialect].join(', ')}) and no sum${unknownFieldsHint(record)}`,
        );
      }
      if (bv !== undefined) resolved.v = bv;
    }
    if ((record.s ?? bs) !== undefined) resolved.s = this.add(bs, record.s ?? 0, 's');
    if (record.ut !== undefined) resolved.ut = record.ut;
    const contentFormat = this.bounded(record.ct, 'ct') ?? (field === 'vd' ? bct : undefined);
    if (contentFormat !== undefined) resolved.ct = contentFormat;
    if (this.version !== DEFAULT_VERSION) resolved.bver = this.version;
    this.keepUnknownFields(record, resolved);
  }

  private valueField(record: SenmlRecord): string | undefined {
    // Each field is read by its name, as a loop over the names is slow enough to show in a large pack.
    let found = record.v === undefined ? undefined : 'v';
    if (record.vs !== undefined) found = this.onlyValue(found, 'vs');
    if (record.vb !== undefined) found = this.onlyValue(found, 'vb');
    if (record.vd !== undefined) found = this.onlyValue(found, 'vd');
    if (this.dialect === 'lwm2m' && record.vlo !== undefined) found = this.onlyValue(found, 'vlo');
    if (found === 'vlo' && !(typeof record.vlo === 'string' && /^\d{1,5}:\d{1,5}$/.test(record.vlo))) {
      throw this.fault('must be an object link such as "3:0"', found);
    }
    return found;
  }

  private onlyValue(earlier: string | undefined, field: string): string {
    if (earlier) throw this.fault(`a record has one value, and this one also has ${quote(earlier)}`, field);
    return field;
  }

  private keepUnknownFields(record: SenmlRecord, resolved: ResolvedRecord): void {
    for (const field in record) {
      if (FIELDS.has(field) || record[field] === undefined) continue;
      // RFC 8790, section 5 lets a Patch Pack carry any field.
      if (field.endsWith('_') && this.kind === 'pack') this.checkUnderstood(record);
      setEntry(resolved, field, record[field]);
    }
  }

  /** RFC 8428, section 4.4. */
  private checkUnderstood(record: SenmlRecord): void {
    const field = Object.keys(record).find((each) => each.endsWith('_') && record[each] !== undefined);
    if (field !== undefined) throw this.fault('must be understood, and is not', field);
  }

  private add(base: number | bigint | undefined, value: number | bigint, field: string): number | bigint {
    if (base === undefined) return value;
    const sum = this.finite(Number(base) + Number(value), field);
    const isExact = typeof base === 'number' && typeof value === 'number' && Number.isSafeInteger(sum);
    return !isExact && isInteger(base) && isInteger(value) ? exactInteger(BigInt(base) + BigInt(value)) : sum;
  }

  private finite(sum: number, field: string): number {
    if (Number.isFinite(sum)) return sum;
    throw this.fault('with its base, the number is too large for a double', field);
  }

  private fault(reason: string, field?: string): BridgeError {
    return new BridgeError('invalid', reason, { record: this.position, name: this.name, field });
  }
}

function hasOnlyBaseFields(record: SenmlRecord): boolean {
  const fields = Object.keys(record);
  return fields.length > 0 && fields.every((field) => BASE_FIELDS.has(field));
}
