import { childPath } from '../../../translators/onem2m/resource.js';
import type { CseReader } from '../cse-reader.js';

/** A resource that lists more children than this is not empty, whichever of them are gone. */
const MOST_CHECKED = 200;

/** OM2M goes on listing a deleted container among its parent's children. So a child counts only if it can be found. */
export async function isEmpty(path: string, reader: CseReader): Promise<boolean> {
  const children = await reader.children(path, MOST_CHECKED + 1);
  if (children.length > MOST_CHECKED) return false;
  for (const child of children) if (await reader.exists(childPath(path, child))) return false;
  return true;
}
