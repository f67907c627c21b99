import { join } from 'node:path';
import { resolvePack } from '../../src/senml/index.js';
import { runCli } from '../support/cli.js';

const ROOM = join(__dirname, '../../config/demo/room.json');
const BATCH = '[{"href":"/room/light","rep":{"value":true}}]';

describe('translate', () => {
  test.each([BATCH, `POST /room?if=oic.if.b\n\n${BATCH}`])('a batch UPDATE is a Patch Pack: %j', async (input) => {
    const { stdout } = await runCli(['translate', '-'], { input });
    expect(JSON.parse(stdout)).toEqual([{ n: 'room/light/value', vb: true }]);
  });

  test('a batch RETRIEVE of known resources is a Fetch Pack', async () => {
    const { stdout } = await runCli(['translate', '/room?if=oic.if.b&if=oic.if.s', '--load', ROOM]);
    expect(resolvePack(JSON.parse(stdout), { kind: 'fetch' })).toEqual([{ n: 'room/humidity/humidity' }]);
  });

  test('any other is a read of the members', async () => {
    const { stdout } = await runCli(['translate', 'coap://127.0.0.1/room?if=oic.if.b']);
    expect(stdout.trim()).toBe('GET /room HTTP/1.1\nAccept: application/senml+json');
  });

  test('selectors need the resources', async () => {
    const result = await runCli(['translate', '/room?if=oic.if.b&ins=1']);
    expect(result).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining('--load') });
  });
});
