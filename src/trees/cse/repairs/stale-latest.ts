import type { ValueMap } from '../../../base/value.js';
import { LATEST } from '../../../translators/onem2m/address.js';

/** The requests about one instance of a container. */
export interface InstanceRequests {
  read(to: string): Promise<ValueMap | undefined>;
  delete(to: string): Promise<void>;
  /** Deletes the instance under its own name, and resolves to whether it was there. */
  remove(): Promise<boolean>;
}

/**
 * tinyIoT goes on serving a deleted instance as the latest, until it is deleted as `la` too. This removes the instance
 * called `name` in both ways, and resolves to whether it was there in either.
 */
export async function removeEvenAsLatest(container: string, name: string, cse: InstanceRequests): Promise<boolean> {
  const latest = `${container}/${LATEST}`;
  const isLatest = async (): Promise<boolean> => (await cse.read(latest))?.rn === name;
  const wasThere = await cse.remove();
  if (!(await isLatest())) return wasThere;
  // A CREATE that was still on its way may have made the instance since, and then `la` is not stale.
  const isLate = !wasThere && (await cse.remove());
  if (!isLate || (await isLatest())) await cse.delete(latest);
  return true;
}
