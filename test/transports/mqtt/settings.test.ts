import { freePort } from '../../../soak/support/broker.js';
import { createBridge } from '../../../src/index.js';
import { startBridge } from '../../support/bridge.js';

// The tests that need a broker are in test/interop/mosquitto.test.ts.

const url = 'mqtt://127.0.0.1:1';
const principals = { app: { originator: 'Capp', rules: {} } };

test.each([
  [{ mqtt: '127.0.0.1:1883' }, /"mqtt.url" must be the URL of a broker/],
  [{ mqtt: 'http://127.0.0.1' }, /"mqtt.url" must be the URL of a broker/],
  [{ mqtt: 'mqtt://me:hush@127.0.0.1' }, /^"mqtt.url" must not hold credentials: give [^@]*$/],
  [{ mqtt: { url, id: 'a/b' } }, /"mqtt.id"/],
  [{ mqtt: { url, password: { env: 'P' } } }, /username/],
  [{ mqtt: { url, tls: {} } }, /needs an mqtts/],
  [{ mqtt: { url, senml: { prefix: 'a/#' } } }, /"mqtt.senml.prefix"/],
  [{ mqtt: { url, senml: { principal: 'app' } } }, /not among the "principals"/],
  [{ mqtt: { url, trustTopics: true, senml: { originator: 'Capp' } }, principals }, /give "mqtt.senml.principal"/],
  [{ mqtt: url, principals }, /"principals.app" needs a "token"/],
  // Nothing is sent before `listen`.
  [{ mqtt: 'mqtt://198.51.100.1' }, /anyone who reaches "198.51.100.1".*--allow-unauthenticated/],
])('%j is refused', async (settings, cause) => {
  await expect(createBridge(settings)).rejects.toThrow(cause);
});

test('the bridge starts while the broker is down, and says so', async () => {
  const bridge = await startBridge({ mqtt: `mqtt://127.0.0.1:${await freePort()}` });
  const { status, json } = await bridge.send('/.bridge/health');
  const mqtt = { status: 'down', reason: expect.stringContaining('ECONNREFUSED') };
  expect([status, json]).toMatchObject([200, { status: 'degraded', transports: { mqtt } }]);
  expect((await bridge.send('/.bridge/metrics')).text).toContain('transport_up{transport="mqtt"} 0');
});
