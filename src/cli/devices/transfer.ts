import { BridgeError, isKind } from '../../base/error.js';
import type { DtlsClientSettings } from '../../coap/index.js';
import type { TypedMap } from '../../formats/cbor-double.js';
import { STATE, SVR, type Connection } from './connection.js';
import { keyOfPin, ownerKeyOf } from './owner-key.js';
import { allowDiscovery, credentialOf } from './provisioning.js';

/** The Ownership Transfer Methods, by their number in `oxms`. */
const METHOD_NAMES = ['Just Works', 'PIN', 'manufacturer certificate'];
const BY_PIN = { oxm: 1, label: 'oic.sec.doxm.rdp', cipher: 'ECDHE-PSK-AES128-CBC-SHA256', keyBlockBytes: 96 };
const BY_CERTIFICATE = { oxm: 2, label: 'oic.sec.doxm.mfgcert', cipher: 'ECDHE-ECDSA-AES128-CCM8', keyBlockBytes: 40 };
/** The operation mode in `pstat` in which the owner leads the provisioning. */
const CLIENT_DIRECTED = 4;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

/** What shows that the device is the one that is meant: its maker's root certificate, or else its PIN. */
export interface Proof {
  readonly ca?: Buffer;
  /** A device makes its PIN, and shows it, only once that method has been selected. */
  readonly askPin: () => Promise<string>;
}

export interface NewOwner {
  readonly id: string;
  /** Stores the owner's key. It is called before the device starts to depend on it. */
  keep(key: Buffer, deviceId: string): Promise<void>;
}

/** Takes an unowned device to the state for provisioning. If it is cut off before that, the device resets itself. */
export async function transferOwnership(
  plain: Connection,
  doxm: TypedMap,
  { ca, askPin }: Proof,
  owner: NewOwner,
): Promise<void> {
  const method = ca ? BY_CERTIFICATE : BY_PIN;
  checkOffered(method.oxm, offeredIn(doxm));
  await plain.update(SVR.doxm, { oxmsel: method.oxm });
  // A maker's certificate names a product, and neither an address nor the device's UUID.
  const credentials: DtlsClientSettings = ca
    ? { ca, checkServer: () => undefined }
    : { psk: { identity: Buffer.from(method.label), key: keyOfPin(await askPin(), deviceIdIn(doxm)) } };

  const progress = { hasSession: false };
  try {
    await plain.secured({ ...credentials, ciphers: [method.cipher] }, async (device, session) => {
      progress.hasSession = true;
      await device.update(SVR.pstat, { om: CLIENT_DIRECTED });
      await device.update(SVR.doxm, { devowneruuid: owner.id });
      for (const resource of [SVR.doxm, SVR.acl2, SVR.pstat]) await device.update(resource, { rowneruuid: owner.id });
      // An unowned device may go by a temporary UUID.
      const deviceId = deviceIdIn(await device.retrieve(SVR.doxm));
      await owner.keep(ownerKeyOf(session, method, owner.id, deviceId), deviceId);
      // A key with no data has the device derive it.
      await device.update(SVR.cred, {
        rowneruuid: owner.id,
        creds: [credentialOf({ identity: owner.id, key: Buffer.of() })],
      });
      await allowDiscovery(device);
      await device.update(SVR.doxm, { owned: true });
      await device.update(SVR.pstat, { dos: { s: STATE.provisioning } });
    });
  } catch (error) {
    if (ca || progress.hasSession || !isKind(error, 'timeout', 'upstream')) throw error;
    throw error.restated(`the PIN seems to be wrong, and the device makes a new one for each attempt: ${error.reason}`);
  }
}

export function offeredIn({ oxms }: TypedMap): number[] {
  return Array.isArray(oxms) ? (oxms as unknown[]).filter((each) => typeof each === 'number') : [];
}

export function describeMethods(offered: readonly number[]): string {
  return offered.map((oxm) => METHOD_NAMES[oxm] ?? `method ${oxm}`).join(', ') || 'no method';
}

function checkOffered(wanted: number, offered: readonly number[]): void {
  if (offered.includes(wanted)) return;
  let advice =
    "Just Works needs a cipher suite that OpenSSL lacks. Own the device with another tool, such as IoTivity's " +
    'onboarding_tool, and have that give it a pre-shared key for a new UUID, with the right to read and update its ' +
    'resources. Then mount it with --ocf NAME=URL,identity=UUID,psk=FILE';
  if (offered.includes(BY_PIN.oxm)) advice = 'Leave out --ca';
  if (offered.includes(BY_CERTIFICATE.oxm)) advice = "Give its maker's root certificate with --ca";
  throw new BridgeError('not-implemented', `the device offers only: ${describeMethods(offered)}. ${advice}`);
}

function deviceIdIn({ deviceuuid }: TypedMap): string {
  if (typeof deviceuuid === 'string' && UUID.test(deviceuuid)) return deviceuuid;
  throw new BridgeError('upstream', `the device's ${SVR.doxm} has no "deviceuuid" that is a UUID`);
}
