import { on, once } from 'node:events';
import { setFlagsFromString } from 'node:v8';
import { csesOf } from '../assembly/cses.js';
import { createBridge, type Bridge } from '../bridge.js';
import { DEFAULT_DATA, type Config } from '../config/config.js';
import { DEMO_CONFIG, demoCommands } from './demo.js';
import { printLine } from './output.js';
import { settingsWithCses, type ConfigFlag, type CseFlag } from './settings.js';
import { interruption } from './signals.js';
import { waitForStore } from './wait-for-store.js';

export interface ServeFlags extends Omit<Config, 'coapPort' | 'coapsPort' | 'cse'>, ConfigFlag, CseFlag {
  readonly coapPort?: number | 'off';
  readonly coapsPort?: number | 'off';
  readonly demo?: boolean;
}

/** Where memory is plentiful, V8 lets the heap grow to four times what is live before it collects. This makes it twice. */
const HEAP_GROWTH = '--heap-growing-percent=100';

/** Runs until it is interrupted, and reads its settings again at each SIGHUP. */
export async function serve({ config: file, demo, coapPort, coapsPort, ...flags }: ServeFlags): Promise<void> {
  const read = async (): Promise<Config> => {
    const config = await settingsWithCses(demo ? DEMO_CONFIG : file, {
      ...flags,
      coapPort: coapPort === 'off' ? null : coapPort,
      coapsPort: coapsPort === 'off' ? null : coapsPort,
    });
    return { ...config, log: config.log ?? 'info', data: config.data ?? DEFAULT_DATA };
  };
  // A SIGHUP during the start, which may wait a minute for the store, is kept until the bridge listens.
  const hangUps = on(process, 'SIGHUP');
  const config = await read();
  setFlagsFromString(HEAP_GROWTH);
  const bridge = await waitForStore(() => createBridge(config));
  try {
    const stopped = once(interruption(), 'abort');
    const urls = await bridge.listen();
    void reloadAtEach(hangUps, bridge, read);
    const cses = csesOf(config).map(({ name, url }) => (name === undefined ? url : `${url} as ${name}`));
    printLine(
      `Listening on ${Object.values(urls).join(' and ')}${cses.length > 0 ? `, in front of ${cses.join(' and ')}` : ''}`,
    );
    if (demo) printLine(demoCommands(urls));
    await stopped;
  } finally {
    await bridge.close();
  }
}

/** The bridge logs a failure, and goes on as it was. */
async function reloadAtEach(
  signals: AsyncIterator<unknown>,
  bridge: Bridge,
  read: () => Promise<Config>,
): Promise<void> {
  while (!(await signals.next()).done) await bridge.reload(read()).catch(() => undefined);
}
