import { typeByTy } from '../../translators/onem2m/resource-type.js';

/** The long names of oneM2M's common resource types, by the attribute table's key. */
const LONG_NAMES: Readonly<Partial<Record<string, string>>> = {
  ACP: 'accessControlPolicy',
  ACTR: 'action',
  AE: 'AE',
  ALPC: 'AEContactListPerCSE',
  ALST: 'AEContactList',
  CIN: 'contentInstance',
  CNT: 'container',
  CRS: 'crossResourceSubscription',
  CSEBase: 'CSEBase',
  CSR: 'remoteCSE',
  DEPR: 'dependency',
  DLV: 'delivery',
  EXIN: 'execInstance',
  FCI: 'flexContainerInstance',
  FCNT: 'flexContainer',
  GRP: 'group',
  LCP: 'locationPolicy',
  MGC: 'mgmtCmd',
  MGMTOBJ: 'mgmtObj',
  NOD: 'node',
  NTP: 'notificationTargetPolicy',
  PCH: 'pollingChannel',
  REQ: 'request',
  SCH: 'schedule',
  SMD: 'semanticDescriptor',
  SUB: 'subscription',
  TS: 'timeSeries',
  TSB: 'timeSyncBeacon',
  TSI: 'timeSeriesInstance',
};

/** Such as `container` or `AEAnnc`. A rarer type goes by its root element, and an unknown one by its number. */
export function typeNameOf(ty: number): string {
  const { key = '', root = `ty ${ty}` } = typeByTy(ty) ?? {};
  const original = key.replace(/Annc$/, '');
  return LONG_NAMES[original]?.concat(key.slice(original.length)) ?? root;
}
