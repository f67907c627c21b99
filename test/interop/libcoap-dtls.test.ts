import { execFile, spawn } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { decodePack, resolvePack } from '../../src/senml/index.js';
import { startRelay } from '../coap/relay.js';
import { startBridge } from '../support/bridge.js';
import { closeAfterTest, tempDirectory, tempFile } from '../support/cleanup.js';
import { coapClientOf, eventually } from '../support/live.js';
import { newAuthority, pemFiles, withPsk } from '../support/security.js';
import { isInstalled } from '../support/shell.js';

/** libcoap takes a key as text. */
const KEY = 'sixteen byte key';
const PSK = ['-u', 'lamp-1', '-k', KEY];
const ALERT = 21;
const APPLICATION_DATA = 23;
const packOf = (digit) => Array.from({ length: 6 }, (_, i) => ({ n: `d/${i}`, vs: String(digit).repeat(1000) }));
const NAMES = packOf(0).map(({ n }) => ({ n }));

let authority, own;
beforeAll(async () => {
  authority = await newAuthority();
  own = { ca: authority.cert, ...(await authority.issue('bridge')) };
});

async function certificateFlags(options = {}) {
  const { ca, cert, key } = pemFiles({ ca: authority.cert, ...(await authority.issue('panel', options)) });
  return ['-C', ca, '-c', cert, '-j', key];
}

function background(command, args) {
  const child = spawn(command, args, { stdio: 'ignore' });
  const exited = once(child, 'close');
  closeAfterTest({ close: () => (child.kill('SIGKILL'), exited) });
}

for (const library of ['openssl', 'gnutls']) {
  const [client, server] = [`coap-client-${library}`, `coap-server-${library}`];

  async function start(link = undefined) {
    const rules = { '/': 'read-write' };
    const bridge = await startBridge({
      load: [tempFile(packOf(0))],
      coapsPort: 0,
      tls: pemFiles(own),
      principals: { lamp: withPsk('lamp-1', rules, Buffer.from(KEY)).settings, panel: { certificate: 'panel', rules } },
    });
    const { target } = await startRelay(Number(new URL(bridge.urls.coaps).port), link);
    function commandFor(flags, method, pack) {
      const output = join(tempDirectory(), 'output');
      const args = ['-B', '25', ...flags, '-m', method, '-t', '320', '-f', tempFile(pack), '-o', output];
      const packs = () => (existsSync(output) ? readFileSync(output, 'utf8').split(/(?<=\])\s*(?=\[)/) : []);
      return {
        args: [...args, `coaps://${target.host}:${target.port}/d`],
        received: () => packs().map((text) => resolvePack(decodePack(text))),
      };
    }
    async function run(...request) {
      const { args, received } = commandFor(...request);
      await promisify(execFile)(client, args).catch(() => undefined);
      return received();
    }
    return { bridge, commandFor, run };
  }

  (isInstalled(client) ? describe : describe.skip)(`${client} (must be on PATH)`, () => {
    test.each([
      ['a pre-shared key', async () => PSK],
      ['a certificate', () => certificateFlags()],
    ])('patches and fetches 6 KB with %s, and comes back from the same port without a goodbye', async (_, flagsOf) => {
      const { run } = await start((datagram, _, deliver) => datagram[0] === ALERT || deliver(datagram));
      const flags = await flagsOf();
      await run(flags, 'ipatch', packOf(1));
      expect(await run(flags, 'fetch', NAMES)).toEqual([packOf(1)]);
    });

    test('goes on observing after a damaged record and a lost acknowledgement', async () => {
      let toDamage = 0;
      const { bridge, commandFor } = await start((datagram, direction, deliver) => {
        if (direction === 'up' && datagram[0] === APPLICATION_DATA && toDamage-- > 0)
          datagram[datagram.length - 1] ^= 1;
        deliver(datagram);
      });
      const { args, received } = commandFor([...PSK, '-s', '25'], 'fetch', NAMES);
      background(client, args);
      for (const digit of [0, 1, 2]) {
        toDamage = Number(digit === 1);
        await bridge.engine.patch('/', packOf(digit));
        await eventually(() => expect(received().at(-1)).toEqual(packOf(digit)), 20_000);
      }
    });

    test.each([
      ['a wrong key', async () => ['-u', 'lamp-1', '-k', 'another long key']],
      [
        'an expired certificate',
        () => certificateFlags({ notBeforeDate: new Date(1e12), notAfterDate: new Date(1.1e12) }),
      ],
    ])('changes nothing with %s, and the bridge goes on', async (_, flagsOf) => {
      const { run } = await start();
      await run([...(await flagsOf()), '-B', '2'], 'ipatch', packOf(1));
      expect(await run(PSK, 'fetch', NAMES)).toEqual([packOf(0)]);
    });
  });

  (isInstalled(server) ? describe : describe.skip)(`${server} (must be on PATH)`, () => {
    test("answers the bridge's client, which has a pre-shared key", async () => {
      const probe = createSocket('udp4').bind(0, '127.0.0.1');
      await once(probe, 'listening');
      const { port } = probe.address();
      await once(probe.close(), 'close');
      // Its DTLS port is the one after its plain one.
      background(server, ['-A', '127.0.0.1', '-p', String(port - 1), '-k', KEY]);
      const psk = { identity: Buffer.from('a'), key: Buffer.from(KEY) };
      const { request } = coapClientOf(`coaps://127.0.0.1:${port}`, { dtls: { psk } });
      await eventually(async () => expect((await request('GET', '/')).text).toContain('libcoap'));
    });
  });
}
