import { createBridge } from '../bridge.js';
import type { Config } from '../config/config.js';
import { DEMO_CONFIG, demoCommands } from './demo.js';
import { printLine } from './output.js';
import { settingsOf, type ConfigFlag } from './settings.js';

export interface ServeFlags extends Config, ConfigFlag {
  readonly demo?: boolean;
}

const DEFAULT_DATA = 'senml-bridge-data';

/** Runs until it is interrupted. */
export async function serve({ config: file, demo, ...flags }: ServeFlags): Promise<void> {
  const config = await settingsOf(demo ? DEMO_CONFIG : file, flags);
  const bridge = await createBridge({ ...config, data: config.data ?? DEFAULT_DATA });
  try {
    const stopped = new Promise((resolve) => process.once('SIGINT', resolve).once('SIGTERM', resolve));
    const urls = await bridge.listen();
    printLine(`Listening on ${urls.http}${config.cse ? `, in front of ${config.cse}` : ''}`);
    if (demo) printLine(demoCommands(urls));
    await stopped;
  } finally {
    await bridge.close();
  }
}
