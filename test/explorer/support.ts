import { join } from 'node:path';
import { DEMO_FILES } from '../support/bridge.js';
import { tempFile } from '../support/cleanup.js';

/** The settings of a bridge with the demo's resources, and some Records more. */
export function demoWith(records = [], options = {}) {
  const room = join(__dirname, '../../config/demo/room.json');
  return { load: [...DEMO_FILES, room, ...(records.length > 0 ? [tempFile(records)] : [])], ...options };
}

/** Asks the explorer's service about a pasted text. */
export function translate(bridge, body, { headers = {}, query = '' } = {}) {
  const target = `/.bridge/explorer/translation?base=${encodeURIComponent(bridge.urls.http)}${query}`;
  return bridge.send(target, { method: 'POST', body, headers });
}

export async function valueOf({ engine }, n) {
  const [record] = await engine.fetch('', [{ n }]);
  return record?.v ?? record?.vs ?? record?.vb;
}
