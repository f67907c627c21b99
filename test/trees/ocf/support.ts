import { startBridge } from '../../support/bridge.js';
import { startDevice } from '../../support/stand-in-device.js';

/** A deadline that a test can wait for. */
export const IMPATIENT = { limits: { upstreamTimeoutMs: 600 } };

/** A bridge with a device mounted as `hall`, and already discovered. */
export async function mount(resources = undefined, options = {}) {
  const device = await startDevice(resources);
  const bridge = await startBridge({ ocf: { hall: device.url }, ...options });
  await bridge.engine.read('/hall');
  device.takeRequests();
  return { device, bridge, engine: bridge.engine };
}

export const named = (...names) => names.map((name) => ({ n: `hall/${name}` }));

/** A hook that answers the requests with one method and href, and leaves the others to the device. */
export const when = (method, href, answer) => (request, proceed) =>
  request.method === method && request.href === href ? answer(request, proceed) : proceed();
