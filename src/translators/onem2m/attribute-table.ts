import attributes from '#schemas/onem2m-attributes.json';
import members from '#schemas/onem2m-members.json';

export interface AttributeType {
  /** The name of its type, or of its items' type, in oneM2M's XML schemas. */
  readonly type: string;
  /** In XML, one element with its items separated by spaces. */
  readonly list?: boolean;
  /** In XML, one element for each item. */
  readonly repeated?: boolean;
}

/** How some resource types use an attribute. */
export interface AttributeUse extends AttributeType {
  /** `read-write`, `write-once` or `read-only`. */
  readonly access: string;
  /** The keys of those resource types, separated by spaces, or `ALL`. */
  readonly on: string;
}

const ATTRIBUTES = new Map<string, { long: string; uses: AttributeUse[] }>(Object.entries(attributes));
const SHORT_NAMES = new Map([...ATTRIBUTES].map(([short, { long }]) => [long.toLowerCase(), short]));
/** Each attribute's uses by the key of a resource type. Of two for one type, the first counts. */
const USES = new Map(
  [...ATTRIBUTES].map(([name, { uses }]) => [
    name,
    new Map(uses.toReversed().flatMap((use) => use.on.split(' ').map((key) => [key, use] as const))),
  ]),
);
/** Members of complex types, as `name` or, where the name alone is ambiguous, `parent/name`. */
const MEMBERS = new Map<string, AttributeType>(Object.entries(members));

export function isShortName(name: string): boolean {
  return ATTRIBUTES.has(name);
}

/** What to add to a message about a name that may be a long name, or a short one in the wrong case. */
export function shortNameHint(name: string): string {
  const lower = name.toLowerCase();
  const short = SHORT_NAMES.get(lower) ?? (lower !== name && isShortName(lower) ? lower : undefined);
  return short && short !== name ? `: use the short name "${short}"` : '';
}

/** How a resource type uses an attribute, if it has it. */
export function attributeUse(name: string, typeKey: string | undefined): AttributeUse | undefined {
  const uses = USES.get(name);
  return (typeKey === undefined ? undefined : uses?.get(typeKey)) ?? uses?.get('ALL');
}

/** An attribute's usual use, for a resource type that the table does not give it to. */
export function anyAttributeUse(name: string): AttributeUse | undefined {
  return ATTRIBUTES.get(name)?.uses[0];
}

/** The type of a primitive parameter, or of a member of a complex type. */
export function memberType(name: string, parent: string): AttributeType | undefined {
  return MEMBERS.get(`${parent}/${name}`) ?? MEMBERS.get(name) ?? anyAttributeUse(name);
}
