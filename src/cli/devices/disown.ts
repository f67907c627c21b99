import { setTimeout as delay } from 'node:timers/promises';
import { BridgeError, isKind } from '../../base/error.js';
import { limitOf } from '../../base/limits.js';
import { dtlsWithKey } from '../../trees/ocf/credentials.js';
import type { Origin } from '../../trees/ocf/device-url.js';
import { printLine } from '../output.js';
import { Connection, STATE, SVR, type ConnectionOptions } from './connection.js';
import { keyOf } from './owner-file.js';
import { subjectOf, type DeviceFlags } from './subject.js';

const POLL_MS = 250;

/** Resets a device that `own` has taken. Its keys are removed only once it shows itself as unowned. */
export async function disown(url: string, flags: DeviceFlags): Promise<void> {
  const { origin, options, files } = await subjectOf(url, flags);
  const { owner, deviceId } = await files.read();
  await Connection.with(origin, options, async (plain) => {
    const { state } = await plain.ownership();
    if (state !== 'owned') {
      const advice = `if it is the device ${deviceId}, remove ${files.owner} and ${files.daily}`;
      throw new BridgeError('conflict', `the device is ${state}: ${advice}`);
    }
    await plain.secured(dtlsWithKey(keyOf(owner)), async (device) => {
      // A device may reset itself, and so end the session, before it answers.
      await device.update(SVR.pstat, { dos: { s: STATE.reset } }).catch(unlessSilent);
    });
  });
  if (!(await becomesUnowned(origin, options)))
    throw new BridgeError('timeout', `the device does not show itself as unowned, so ${files.owner} is kept`);
  await files.remove();
  printLine(`The device ${deviceId} is reset and has no owner. ${files.owner} and ${files.daily} are removed.`);
}

async function becomesUnowned(origin: Origin, options: ConnectionOptions): Promise<boolean> {
  const deadline = performance.now() + limitOf(options, 'upstreamTimeoutMs');
  do {
    const ownership = await Connection.with(origin, options, (plain) => plain.ownership()).catch((error: unknown) => {
      // While it resets, it may refuse anything.
      if (!isKind(error, 'timeout', 'upstream', 'denied')) throw error;
    });
    if (ownership?.state === 'unowned') return true;
    await delay(POLL_MS);
  } while (performance.now() < deadline);
  return false;
}

function unlessSilent(error: unknown): void {
  if (!isKind(error, 'timeout')) throw error;
}
