import { runCli } from '../support/cli.js';
import { closeAfterTest } from '../support/cleanup.js';
import { buildSite } from '../support/cse-site.js';
import { describeCseAsOcf } from '../support/describe-cse-ocf.js';

const { CSE_URL: url, CSE_ORIGINATOR: admin = 'CAdmin', CSE_LACKS: lacks = '' } = process.env;

if (url) {
  describe(`the resources of ${url} as OCF`, () => describeCseAsOcf(() => ({ url, admin }), lacks.split(',')));

  test('doctor finds a container and a group, and every form is right through the bridge', async () => {
    const { originator } = closeAfterTest(await buildSite(url, admin));
    const { status, stdout } = await runCli(['doctor', '--cse', url, '--originator', originator]);
    process.stdout.write(stdout);
    expect(stdout).not.toContain('found no');
    expect(status).toBe(0);
  }, 120_000);
} else {
  test.skip("a real CSE's resources as OCF, and doctor (needs CSE_URL)", () => undefined);
}
