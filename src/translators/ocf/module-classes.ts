import schema from '#schemas/ocf-module-class-table.json';
import builtIn from '#schemas/ocf-module-classes.json';
import { groupBy } from '../../base/collections.js';
import { BridgeError, quote } from '../../base/error.js';
import type { ValueMap } from '../../base/value.js';
import { schemaCheck } from '../../formats/schema.js';
import { MappedProperty, type PropertyRule } from './mapped-property.js';

/** As `schemas/ocf-module-class-table.json` describes it. */
export type ModuleClassTable = Readonly<Record<string, ModuleClassEntry>>;

export interface ModuleClassEntry {
  readonly shortNames?: readonly string[];
  readonly rt: string;
  readonly properties: Readonly<Record<string, PropertyRule>>;
}

/** A module class of oneM2M TS-0023 as an OCF Resource Type. */
export interface ModuleClass {
  readonly rt: string;
  readonly properties: ReadonlyMap<string, MappedProperty>;
}

const SUBJECT = 'the setting "moduleClasses"';
const checkTable = schemaCheck<ModuleClassTable>(schema, SUBJECT);

/** The built-in module classes, under a user's own. */
export class ModuleClasses {
  private readonly byName = new Map<string, ModuleClass>();
  private readonly byShortName = new Map<string, string>();

  constructor(own?: ModuleClassTable) {
    for (const table of [builtIn as ModuleClassTable, own ? checkTable(own) : {}]) {
      for (const [name, entry] of Object.entries(table)) {
        this.byName.set(name, classOf(name, entry));
        for (const shortName of entry.shortNames ?? []) this.byShortName.set(shortName, name);
      }
    }
  }

  /**
   * The class of a flexContainer. CSEs differ in the domain of a `cnd` and in the prefix of a root element, so neither
   * counts. A resource that has none of a class's data points only shares its name.
   */
  of(root: string, attributes: ValueMap): ModuleClass | undefined {
    const cnd = typeof attributes.cnd === 'string' ? attributes.cnd : '';
    const names = [cnd, cnd.slice(cnd.lastIndexOf('.') + 1), this.byShortName.get(root.slice(root.indexOf(':') + 1))];
    return names
      .flatMap((name) => (name === undefined ? [] : (this.byName.get(name) ?? [])))
      .find(({ properties }) => [...properties.values()].some((each) => each.dataPointsIn(attributes).length > 0));
  }
}

function classOf(name: string, { rt, properties }: ModuleClassEntry): ModuleClass {
  const byProperty = groupBy(Object.keys(properties), (key) => key.replace(/\[.*/, ''));
  const mapped = [...byProperty].map(([property, keys]): [string, MappedProperty] => {
    const isArray = keys.some((key) => key !== property);
    const rules = keys.map((key, index) => properties[isArray ? `${property}[${index}]` : key]);
    if (rules.every((rule) => rule !== undefined)) return [property, new MappedProperty(rules, isArray)];
    const reason = `must have each element of ${quote(property)} from [0] on, and no other key for it`;
    throw new BridgeError('malformed', `${SUBJECT}: ${quote(name)} ${reason}`);
  });
  return { rt, properties: new Map(mapped) };
}
