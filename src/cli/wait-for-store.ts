import { setTimeout as sleep } from 'node:timers/promises';
import { StoreNotUp } from '../stores/store.js';

const WAIT_SECONDS = 60;
const RETRY_MS = 500;

/** Repeats `start` while the store's server is not up, as when both are started together. */
export async function waitForStore<T>(start: () => Promise<T>): Promise<T> {
  const deadline = performance.now() + WAIT_SECONDS * 1000;
  for (let isFirst = true; ; isFirst = false) {
    try {
      return await start();
    } catch (error) {
      if (!(error instanceof StoreNotUp) || performance.now() > deadline) throw error;
      if (isFirst) process.stderr.write(`senml-bridge: ${error.message}; trying again for ${WAIT_SECONDS} s\n`);
    }
    await sleep(RETRY_MS);
  }
}
