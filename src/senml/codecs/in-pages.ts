import { concat, pagesOf } from '../../base/collections.js';
import { BridgeError } from '../../base/error.js';
import { limitOf } from '../../base/limits.js';
import { asBuffer } from '../../base/value.js';
import { STEP_ITEMS, type Work } from '../../base/work.js';
import type { Format } from '../../formats/format.js';
import { joinLists, splitList } from '../../formats/list-pages.js';
import type { SenmlRecord } from '../record.js';
import type { PackDecodeOptions } from './codec.js';
import { decodePack, encodePack } from './index.js';

// A codec reads or writes a whole document in one go. A large pack is therefore cut into small ones. Whatever is amiss
// with a page, the whole is given to the codec after all, so results and messages are always those of the codec.

const PAGE_BYTES = 2 ** 15;

/** `decodePack` as work. */
export function* decoding(bytes: Uint8Array, options: PackDecodeOptions): Work<SenmlRecord[]> {
  const { format, charset = 'utf-8' } = options;
  const pages = [];
  let count = 0;
  if (bytes.length > PAGE_BYTES && format && /^utf-8$/i.test(charset)) {
    for (const page of splitList(asBuffer(bytes), format, PAGE_BYTES)) {
      const records = page && unlessRefused(() => decodePack(page, options));
      if (!records?.length || (count += records.length) > limitOf(options, 'records'))
        return decodePack(bytes, options);
      pages.push(records);
      yield;
    }
  }
  return pages.length > 0 ? concat(pages) : decodePack(bytes, options);
}

/** `encodePack` as work. */
export function* encoding(pack: readonly SenmlRecord[], format: Format = 'json'): Work<Buffer> {
  if (pack.length <= STEP_ITEMS) return encodePack(pack, format);
  const pages = [];
  for (const records of pagesOf(pack, STEP_ITEMS)) {
    const page = unlessRefused(() => encodePack(records, format));
    if (!page) return encodePack(pack, format);
    pages.push(page);
    yield;
  }
  return joinLists(pages, format, pack.length);
}

function unlessRefused<T>(attempt: () => T): T | undefined {
  try {
    return attempt();
  } catch (error) {
    if (error instanceof BridgeError) return undefined;
    throw error;
  }
}
