import { isTypedMap, type TypedMap, type TypedValue } from '../../formats/cbor-double.js';
import type { DeviceKey } from '../../trees/ocf/credentials.js';
import { STATE, SVR, type Connection } from './connection.js';

const PERMISSION = { retrieve: 2, update: 4, notify: 16 };
const SYMMETRIC_PAIRWISE_KEY = 1;
/** The wildcard for all Resources leaves out these, and those that secure or manage the device. */
const DISCOVERY = ['/oic/res', '/oic/d', '/oic/p'].map((href) => ({ href }));

export function credentialOf({ identity, key }: DeviceKey): TypedMap {
  const privatedata = { encoding: 'oic.sec.encoding.raw', data: key };
  return { credtype: SYMMETRIC_PAIRWISE_KEY, subjectuuid: identity, privatedata };
}

/** Without it nobody could find the device's secure port again, not even the owner. */
export function allowDiscovery(device: Connection): Promise<void> {
  const entry = { subject: { conntype: 'anon-clear' }, resources: DISCOVERY, permission: PERMISSION.retrieve };
  return device.update(SVR.acl2, { aclist2: [entry] });
}

/**
 * As the owner, lets a second identity use the device but not manage it, and starts normal operation. It goes on from
 * wherever an earlier attempt has stopped.
 */
export async function provision(device: Connection, daily: DeviceKey): Promise<void> {
  const { dos } = await device.retrieve(SVR.pstat);
  if (isTypedMap(dos) && dos.s === STATE.normalOperation) return;
  const isDaily = (uuid: TypedValue | undefined): boolean => uuid === daily.identity;

  if (!entriesIn((await device.retrieve(SVR.cred)).creds).some(({ subjectuuid }) => isDaily(subjectuuid)))
    await device.update(SVR.cred, { creds: [credentialOf(daily)] });
  const entries = entriesIn((await device.retrieve(SVR.acl2)).aclist2);
  if (!entries.some(({ subject }) => isTypedMap(subject) && isDaily(subject.uuid))) {
    const subject = { uuid: daily.identity };
    const { retrieve, update, notify } = PERMISSION;
    const aclist2 = [
      { subject, resources: [{ wc: '*' }], permission: retrieve | update | notify },
      { subject, resources: DISCOVERY, permission: retrieve | notify },
    ];
    await device.update(SVR.acl2, { aclist2 });
  }
  await device.update(SVR.pstat, { dos: { s: STATE.normalOperation } });
}

function entriesIn(list: TypedValue | undefined): TypedMap[] {
  return Array.isArray(list) ? (list as TypedValue[]).filter(isTypedMap) : [];
}
