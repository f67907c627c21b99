import { exec } from 'node:child_process';
import { createServer } from 'node:http';
import { once } from 'node:events';
import { promisify } from 'node:util';
import { startBridge } from '../support/bridge.js';
import { closeAfterTest, tempDirectory } from '../support/cleanup.js';
import { startLive } from '../support/cse-live.js';
import { isInstalled } from '../support/shell.js';
import { demoWith, translate, valueOf } from './support.js';

const AWKWARD = `it's "$(echo x)" \`echo y\` $HOME; 100%41 \\n é !`;
const LONG = ['a', 'b', 'c'].map((letter) => letter.repeat(50)).join('/');
const run = async (command, env = {}) =>
  (await promisify(exec)(command, { timeout: 60_000, cwd: tempDirectory(), env: { PATH: process.env.PATH, ...env } }))
    .stdout;

for (const [program, field] of [
  ['curl', 'curl'],
  ['coap-client-notls', 'coapClient'],
]) {
  (isInstalled(program) ? describe : describe.skip)(`the command for ${program}, in a shell`, () => {
    const runFor = async (bridge, text, headers = {}) => run((await translate(bridge, text, { headers })).json[field]);

    test.each([
      ['/building/kitchen/temperature/la?atrl=con+cs', '"con":"22.5"'],
      ['//example.net/myCSE/-/Cont1?atrl=ri', '"ri":"cnt-example"'],
      ['/building/kitchen/lamp', '"state":false'],
      ['GET /building/kitchen?atrl=api\nAccept: application/xml', '<api>Nkitchen</api>'],
      ['/room?if=oic.if.b&rt=oic.r.humidity', '[{"href":"/room/humidity","rep":{"humidity":40}}]'],
      [`/${LONG}?atrl=x`, '"x":7'],
    ])('reads %j', async (text, expected) => {
      expect(await runFor(await startBridge(demoWith([{ n: `${LONG}/x`, v: 7 }])), text)).toContain(expected);
    });

    test.each([
      ['an UPDATE', { op: 3, to: 'd', pc: { 'm2m:fcnt': { text: AWKWARD } } }, 'd/text', AWKWARD],
      ['a batch with no collection', [{ href: '/d', rep: { text: AWKWARD } }], 'd/text', AWKWARD],
      ['a batch', [{ href: '/room/heating', rep: { temperature: 22 } }], 'room/heating/temperature', 22],
      ['XML', 'PUT /d\n\n<m2m:fcnt xmlns:m2m="m2m"><on>true</on></m2m:fcnt>', 'd/on', true],
      ['a 64-bit integer', '[{"href":"/d","rep":{"big":18446744073709551615}}]', 'd/big', 2n ** 64n - 1n],
    ])('writes %s as it was pasted', async (_, text, name, value) => {
      const bridge = await startBridge(demoWith([{ n: 'd/on', vb: false }]));
      await runFor(bridge, text);
      expect(String(await valueOf(bridge, name))).toBe(String(value));
      expect(typeof (await valueOf(bridge, name))).toBe(typeof value);
    });

    test.each(["C'a $b", '0x41'])('names the originator %s', async (fr) => {
      const bridge = await startBridge(demoWith([], { access: (_action, _name, { originator }) => originator === fr }));
      expect(await runFor(bridge, '/building/kitchen?atrl=api', { 'X-M2M-Origin': fr })).toContain('Nkitchen');
      expect(await runFor(bridge, '/room?if=oic.if.b', { 'X-M2M-Origin': fr })).toContain('humidity');
    });

    test('creates a resource on a CSE', async () => {
      const { bridge, site } = await startLive();
      await runFor(bridge, {
        op: 1,
        to: site.temp.slice(1),
        fr: site.originator,
        ty: 4,
        pc: { 'm2m:cin': { con: '9' } },
      });
      expect((await site.owner.retrieve(`${site.temp}/la`)).json['m2m:cin'].con).toBe('9');
    });
  });
}

(isInstalled('curl') ? test : test.skip)('curl takes the token from a variable, and keeps a prefix', async () => {
  const echo = closeAfterTest(
    createServer(({ url, headers }, response) => response.end(`${url} ${headers.authorization}`)),
  );
  await once(echo.listen(0, '127.0.0.1'), 'listening');
  const bridge = { ...(await startBridge(demoWith())), urls: { http: `http://127.0.0.1:${echo.address().port}/iot/` } };
  const { json } = await translate(bridge, '/building?atrl=ri', { query: '&token=true' });
  expect(await run(json.curl, { SENML_BRIDGE_TOKEN: 'a b' })).toBe('/iot/building?atrl=ri Bearer a b');
});
