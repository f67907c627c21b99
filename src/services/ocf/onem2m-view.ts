import { BridgeError } from '../../base/error.js';
import { entriesOf, sameValue, type Value, type ValueMap } from '../../base/value.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import { attributeOf, joinName } from '../../senml/name.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { attributesOf, valueToRecord } from '../../senml/value.js';
import { IF, STRUCTURE, type Shape } from '../../translators/ocf/interfaces.js';
import type { ModuleClass, ModuleClasses } from '../../translators/ocf/module-classes.js';
import { nameOfProperty, repToRecords } from '../../translators/ocf/representation.js';
import { LATEST } from '../../translators/onem2m/address.js';
import { isShortName } from '../../translators/onem2m/attribute-table.js';
import { CONTENT } from '../../translators/onem2m/history.js';
import { patchRecordsFor } from '../../translators/onem2m/packs.js';
import { hasHistory, isInstance, TY } from '../../translators/onem2m/resource-type.js';
import { rootOfRecords } from '../../translators/onem2m/resource.js';
import type { Source, View } from './view.js';

/** The attributes that oneM2M gives resources of most types (TS-0001, clause 9.6.1.3). */
const COMMON = ['ty', 'ri', 'pi', 'rn', 'ct', 'lt', 'et', 'st', 'acpi', 'daci', 'at', 'aa', 'cr', 'cnd', 'cs'];

/** What one sort of oneM2M resource adds to its attributes. */
interface Mapping {
  readonly shape: Shape;
  /** The Properties that are no attribute of that name, as far as the caller may read them. */
  readonly derived?: ValueMap;
  /** The attributes that have become Properties of another name. */
  readonly consumed?: readonly string[];
  /** Whether interfaces other than baseline show an attribute. */
  isOrdinary(attribute: string): boolean;
  readonly numbers?: TypedMap;
  /** It takes no new Property, other than one of oneM2M's attributes. */
  readonly isClosed?: boolean;
  /** The Patch Records for a Property of its own, or undefined for any other. It throws to refuse. */
  patchFor?(property: string, value: Value): ResolvedRecord[] | undefined;
}

/** A oneM2M resource as an OCF Resource. Baseline has all of its attributes, by their short names. */
export function oneM2mView(source: Source, stored: ValueMap, classes: ModuleClasses): View {
  const { path, records, readable } = source;
  const visible = readable === records ? stored : attributesOf(readable);
  const mapping = mappingOf(source, stored, visible, classes);
  const { shape, derived = {}, consumed = [] } = mapping;
  const attributes = entriesOf(visible).filter(([name]) => ![...consumed, ...STRUCTURE].includes(name));
  const kind = visible.ty === undefined ? {} : { rt: [...shape.types], if: [...shape.interfaces] };
  const properties: ValueMap = Object.fromEntries(
    entriesOf({ ...kind, n: visible.rn, ...Object.fromEntries(attributes), ...derived }),
  );

  function patchFor(property: string, value: Value): ResolvedRecord[] {
    const own = mapping.patchFor?.(property, value);
    if (own) return own;
    // A client may send back what it retrieved.
    if (Object.hasOwn(properties, property) && sameValue(properties[property], value)) return [];
    if (
      property === 'n' ||
      STRUCTURE.includes(property) ||
      consumed.includes(property) ||
      Object.hasOwn(derived, property)
    )
      throw new BridgeError('not-allowed', 'is read-only', { name: nameOfProperty(path, property) });
    if (mapping.isClosed && !Object.hasOwn(stored, property) && !isShortName(property))
      throw new BridgeError('malformed', `is no property of ${shape.types.join()}`, {
        name: nameOfProperty(path, property),
      });
    return patchRecordsFor(path, { [property]: value });
  }

  return {
    path,
    shape,
    properties: readable.length > 0 || Object.hasOwn(derived, CONTENT) ? properties : undefined,
    baselineOnly: [
      'n',
      ...attributes.flatMap(([name]) => (mapping.isOrdinary(name) || Object.hasOwn(derived, name) ? [] : name)),
    ],
    numbers: mapping.numbers,
    group: stored.ty === TY.group ? stored : undefined,
    patchFor: (rep) => entriesOf(rep).flatMap(([property, value]) => patchFor(property, value)),
  };
}

function mappingOf(source: Source, stored: ValueMap, visible: ValueMap, classes: ModuleClasses): Mapping {
  const root = rootOfRecords(source.records);
  const moduleClass = stored.ty === TY.flexContainer ? classes.of(root, stored) : undefined;
  if (moduleClass) return moduleMapping(moduleClass, source.path, stored, visible);
  if (stored.ty === TY.group) return groupMapping(visible);

  const types = [`x.org.onem2m.${root.slice(root.indexOf(':') + 1).toLowerCase()}`];
  if (hasHistory(stored.ty)) return containerMapping(types, source);
  if (isInstance(stored.ty) && stored.ty !== TY.flexContainerInstance) return instanceMapping(types, source);
  return { shape: { types, interfaces: [IF.readWrite, IF.baseline] }, isOrdinary: (name) => !COMMON.includes(name) };
}

function moduleMapping({ rt, properties }: ModuleClass, path: string, stored: ValueMap, visible: ValueMap): Mapping {
  const all = [...properties];
  const present = all.filter(([, property]) => property.dataPointsIn(stored).length > 0);
  // A default must not stand in for a data point that the caller may not read.
  const readable = all.filter(([, property]) =>
    property.dataPointsIn(stored).every((name) => Object.hasOwn(visible, name)),
  );
  const isActuator = present.some(([, property]) => property.isWritable);
  return {
    shape: { types: [rt], interfaces: [isActuator ? IF.actuator : IF.sensor, IF.baseline] },
    derived: Object.fromEntries(readable.map(([name, property]) => [name, property.read(visible)])),
    consumed: present.flatMap(([, property]) =>
      property.read(stored) === undefined ? [] : property.dataPointsIn(stored),
    ),
    isOrdinary: () => false,
    isClosed: true,
    numbers: Object.fromEntries(all.map(([name, property]) => [name, property.numbers])),
    patchFor(name, value) {
      const property = properties.get(name);
      if (!property?.isWritable) return undefined;
      return repToRecords(
        path,
        Object.fromEntries(property.write(value, stored, { name: nameOfProperty(path, name) })),
      );
    },
  };
}

/** Batch is its default interface, so that a request goes on through sub-groups as a fan-out does. */
function groupMapping({ mid }: ValueMap): Mapping {
  return {
    shape: { types: ['oic.wk.col'], interfaces: [IF.batch, IF.linksList, IF.baseline], links: [] },
    // `LinkTargets` makes the Links of the member IDs, which no UPDATE may therefore change (7.6.3.4.4).
    derived: mid === undefined ? {} : { links: [] },
    consumed: ['mid'],
    isOrdinary: (name) => name === 'lbl',
  };
}

/** A container is its latest value. Only a CSE can add an instance. */
function containerMapping(types: string[], { path, latest, isInCse }: Source): Mapping {
  const mapping = contentMapping(types, isInCse ? joinName(path, LATEST) : undefined);
  return { ...mapping, derived: latest === undefined ? {} : { [CONTENT]: latest } };
}

function instanceMapping(types: string[], { path, isInCse }: Source): Mapping {
  return contentMapping(types, isInCse && attributeOf(path) === LATEST ? path : undefined);
}

/** A Resource that is one value. It is a sensor unless a new value can be written to some `latest`. */
function contentMapping(types: string[], latest: string | undefined): Mapping {
  return {
    shape: { types, interfaces: [latest === undefined ? IF.sensor : IF.actuator, IF.baseline] },
    isOrdinary: (name) => name === CONTENT,
    patchFor: (property, value) =>
      property === CONTENT && latest !== undefined ? [valueToRecord(joinName(latest, CONTENT), value)] : undefined,
  };
}
