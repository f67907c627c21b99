import { CONTEXT } from '../coap/oscore-client.js';
import { aiocoapFor, describeAiocoap } from '../support/aiocoap.js';
import { tempDirectory, tempFile } from '../support/cleanup.js';
import { serveCli } from '../support/cli.js';
import { eventually } from '../support/live.js';

const long = (letter) => letter.repeat(20_000);

describeAiocoap("aiocoap's client (needs AIOCOAP_CLIENT) and a bridge with OSCORE in its configuration file", () => {
  test('patches, reads and observes block-wise within its rules, also after a crash', async () => {
    const oscore = {
      masterSecret: { file: tempFile(CONTEXT.masterSecret.toString('hex')) },
      masterSalt: CONTEXT.masterSalt.toString('hex'),
      senderId: CONTEXT.senderId.toString('hex'),
      recipientId: CONTEXT.recipientId.toString('hex'),
    };
    const config = tempFile({
      data: tempDirectory(),
      load: [tempFile([{ n: 'thing/hidden', vs: 'unseen' }])],
      verifyAddresses: true,
      // Plain text, which aiocoap falls back on without a word, would come as `anonymous`.
      principals: {
        lamp: { oscore, rules: { 'thing/text': 'read-write' } },
        anonymous: { rules: { 'thing/text': 'write' } },
      },
    });
    const bridge = await serveCli(['--config', config]);
    const [, port] = await bridge.printed(/coap:\S+:(\d+)/);
    const aiocoap = aiocoapFor(port, CONTEXT);
    const patch = (n, vs) =>
      aiocoap('-m', 'iPATCH', '--content-format', '320', '--payload', `@${tempFile([{ n, vs }])}`).done;

    expect((await patch('thing/text', long('a'))).status).toBe(0);
    expect((await patch('thing/hidden', 'x')).output).toContain('4.03');

    await bridge.stop('SIGKILL');
    const restarted = await serveCli(['--config', config, '--coap-port', port]);
    const observer = aiocoap('--observe');
    await eventually(() => expect(observer.output).toContain(long('a')), 30_000);
    await restarted.patch('/thing', [{ n: 'thing/text', vs: long('b') }]);
    await eventually(() => expect(observer.output).toContain(long('b')));
    expect(observer.output).not.toContain('unseen');

    expect(await restarted.stop()).toBe(0);
    expect(restarted.output.stderr).toMatch(/"transport":"coap".*"status":"2.05".*"principal":"lamp"/);
    expect(bridge.output.stderr + restarted.output.stderr).not.toContain(CONTEXT.masterSecret.toString('hex'));
  }, 90_000);
});
