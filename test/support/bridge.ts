import { join } from 'node:path';
import { createBridge } from '../../src/index.js';
import { resolvePack } from '../../src/senml/index.js';
import { resourceOf } from '../../src/senml/name.js';
import { closeAfterTest } from './cleanup.js';
import { send } from './http.js';

export const DEMO_FILES = ['building.json', 'light.json'].map((file) => join(__dirname, '../../config/demo', file));

/** A listening bridge on free ports, with a client for it. The caller closes it. */
export async function openBridge(options = {}) {
  const errors = [];
  const bridge = await createBridge({ httpPort: 0, coapPort: 0, onError: (error) => errors.push(error), ...options });
  const urls = await bridge.listen();
  return {
    ...clientOf(urls.http),
    urls,
    engine: bridge.engine,
    /** The bridge's own faults so far. Closing fails the test if any are left in here. */
    errors,
    async close() {
      await bridge.close();
      if (errors.length > 0) throw errors[0];
    },
  };
}

/** The same, closed when the test ends. */
export async function startBridge(options = {}) {
  return closeAfterTest(await openBridge(options));
}

/** Each SenML reply has its resolved `records`. */
export function clientOf(base) {
  const senml = async (method, target, pack, headers) => {
    const type = pack && { 'Content-Type': 'application/senml-etch+json' };
    const reply = await send(base, target, {
      method,
      body: pack,
      headers: { Accept: 'application/senml+json', ...type, ...headers },
    });
    return { ...reply, records: Array.isArray(reply.json) ? resolvePack(reply.json, { dialect: 'lwm2m' }) : undefined };
  };
  return {
    send: (target, options) => send(base, target, options),
    get: (target, headers) => senml('GET', target, undefined, headers),
    fetch: (target, pack, headers) => senml('POST', target, pack, headers),
    patch: (target, pack, headers) => senml('PATCH', target, pack, headers),
    /** The first contact with a CSE, which costs a read of its CSEBase. */
    greetCse: (headers) => senml('GET', '/-', undefined, headers),
  };
}

/** The names of the Records in a SenML reply. */
export const namesOf = ({ records }) => records.map(({ n }) => n);

/** The paths of the resources in a SenML reply, sorted. */
export const resourcesIn = (reply) => [...new Set(namesOf(reply).map(resourceOf))].sort();
