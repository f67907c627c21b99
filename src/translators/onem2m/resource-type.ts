import table from '#schemas/onem2m-resource-types.json';

/** The values of `ty` that the bridge treats in a way of their own. */
export const TY = {
  ae: 2,
  container: 3,
  contentInstance: 4,
  cseBase: 5,
  group: 9,
  mgmtObj: 13,
  subscription: 23,
  flexContainer: 28,
  timeSeries: 29,
  timeSeriesInstance: 30,
  flexContainerInstance: 58,
} as const;

export interface ResourceType {
  /** The root element, such as `m2m:cnt`. */
  readonly root: string;
  readonly ty: number;
  readonly mgd?: number;
  /** What the attribute table calls the type. */
  readonly key?: string;
}

/** An announced type's `ty` is this much above its original's. */
const ANNOUNCED = 10_000;

const TYPES = Object.entries<Omit<ResourceType, 'root'>>(table).flatMap(([root, type]): ResourceType[] => [
  { ...type, root },
  { ...type, root: `${root}A`, ty: type.ty + ANNOUNCED, key: type.key && `${type.key}Annc` },
]);
const BY_ROOT = new Map(TYPES.map((type) => [type.root, type]));
const BY_TY = new Map(TYPES.filter(({ mgd }) => mgd === undefined).map((type) => [type.ty, type]));

/** The type of a resource with a root element that the table lacks, or with no `ty`. */
export const FLEX_CONTAINER: ResourceType = { root: 'm2m:fcnt', ty: TY.flexContainer, key: 'FCNT' };

export function typeByRoot(root: string): ResourceType | undefined {
  return BY_ROOT.get(root);
}

export function typeByTy(ty: unknown): ResourceType | undefined {
  return typeof ty === 'number' ? BY_TY.get(ty) : undefined;
}

/** Whether resources of a type have attributes of their own, beyond the table's. */
export function isSpecialized(ty: number): boolean {
  return ([TY.mgmtObj, TY.flexContainer, TY.flexContainerInstance] as number[]).includes(ty % ANNOUNCED);
}

/** Whether resources of a type are the immutable entries of a history. */
export function isInstance(ty: unknown): boolean {
  return ty === TY.contentInstance || ty === TY.timeSeriesInstance || ty === TY.flexContainerInstance;
}

/** Whether a type's instances have a `con`, which makes its history. */
export function hasHistory(ty: unknown): boolean {
  return ty === TY.container || ty === TY.timeSeries;
}
