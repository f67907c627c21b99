import { openDurableStore } from '../../src/config/open-store.js';

/** Every Record of the store at a directory or a URL, private ones too, in its order. */
export async function contentOf(data) {
  const store = await openDurableStore(data, { readOnly: true });
  const records = [];
  for await (const page of store.scan()) records.push(...page);
  await store.close();
  return records;
}
