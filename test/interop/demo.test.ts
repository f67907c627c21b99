import { execSync, spawnSync } from 'node:child_process';
import { serveCli } from '../support/cli.js';

const hasLibcoap = !spawnSync('coap-client-notls').error;

(hasLibcoap ? test : test.skip)('the CoAP commands that the demo prints work (needs coap-client-notls)', async () => {
  const demo = await serveCli(['--demo']);
  await demo.printed(/-m fetch .*\n/);
  const commands = demo.output.stdout.match(/^coap-client.*/gm);
  const output = commands.map((command) => execSync(`${command} 2>&1`, { timeout: 10_000 }).toString().trim());
  expect(output.map((text) => text && JSON.parse(text))).toMatchObject([
    [{ href: '/room' }],
    [{ href: '/room/heating', rep: { temperature: 20.5 } }],
    '',
    [{ vb: false }, { v: 40 }],
  ]);
});
