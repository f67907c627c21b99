import { startBridge } from '../support/bridge.js';
import { closeAfterTest } from '../support/cleanup.js';
import { buildSite } from '../support/cse-site.js';
import { ROUTES, sendBy } from '../support/routes.js';

const { CSE_URL: url, GATEWAY_URL: gateway, CSE_ORIGINATOR: admin = 'CAdmin' } = process.env;
const LOGIN = { Authorization: `Basic ${Buffer.from('test:test').toString('base64')}` };

// docs/evidence.md has the gateway's locations.
if (url && gateway) {
  async function behind(location) {
    const site = closeAfterTest(await buildSite(url, admin));
    const bridge = await startBridge({ cse: `${gateway}/${location}/${site.ae.split('/')[1]}`, coapPort: null });
    return (route, headers = {}) => sendBy(route, bridge.urls.http, site.temp, site.originator, headers);
  }

  describe.each(ROUTES)(`behind ${gateway}, %s`, (route) => {
    test('gets the challenge, and passes with the login', async () => {
      const by = await behind('guarded');
      expect(await by(route)).toMatchObject({ status: 401, headers: { 'www-authenticate': 'Basic realm="cse"' } });
      expect((await by(route, LOGIN)).status).toBeLessThan(300);
    });

    test('is told to slow down', async () => {
      expect(await (await behind('busy'))(route)).toMatchObject({ status: 429, headers: { 'retry-after': '7' } });
    });

    test('is told that the CSE is down', async () => {
      expect((await (await behind('down'))(route)).status).toBe(502);
    });
  });
} else {
  test.skip('a real gateway (needs CSE_URL and GATEWAY_URL)', () => undefined);
}
