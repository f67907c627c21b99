import { writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { OPTION, stringOption } from '../../src/coap/index.js';
import { decodeCbor } from '../../src/formats/cbor.js';
import { createBridge } from '../../src/index.js';
import { get, message, RawPeer } from '../coap/support.js';
import { DEMO_FILES, startBridge } from '../support/bridge.js';
import { closeAfterTest, tempFile } from '../support/cleanup.js';
import { runCli, serveCli } from '../support/cli.js';
import { coapClientOf, eventually } from '../support/live.js';
import { newAuthority, pemFiles, withPsk } from '../support/security.js';

const STATE = { n: 'building/kitchen/lamp/state', vb: true };
const NAMES = { format: 320, body: [{ n: STATE.n }] };
const PATCH = { format: 320, body: [STATE] };
const logOf = ({ output }) =>
  output.stderr
    .trim()
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));

describe('CoAP over DTLS', () => {
  test('knows a principal by its key or its certificate, and keeps to its rules', async () => {
    const authority = await newAuthority();
    const ca = authority.cert;
    const writer = withPsk('writer', { '/': 'read-write' });
    const { urls } = await startBridge({
      load: DEMO_FILES,
      coapsPort: 0,
      tls: pemFiles({ ca, ...(await authority.issue('bridge')) }),
      principals: { writer: writer.settings, panel: { certificate: 'panel', rules: { '/': 'read' } } },
    });
    const clientOf = (dtls) => coapClientOf(urls.coaps, { dtls });
    const panel = clientOf({ ca, ...(await authority.issue('panel')) });
    const observation = panel.observe('FETCH', '/building', NAMES);
    await observation.next();
    expect((await panel.request('iPATCH', '/building', PATCH)).code).toBe('4.03');
    expect((await clientOf(writer).request('iPATCH', '/building', PATCH)).code).toBe('2.04');
    expect((await observation.next()).records).toEqual([STATE]);

    const strangers = [
      clientOf({ ca }),
      clientOf({ ca, ...(await authority.issue('writer')) }),
      coapClientOf(urls.coap),
    ];
    for (const { request } of strangers) expect((await request('FETCH', '/building', NAMES)).code).toBe('4.01');
  });

  test('serves oneM2M and OCF, whose endpoints name both ports', async () => {
    const reader = withPsk('reader', { '/': 'read' });
    const { urls } = await startBridge({ load: DEMO_FILES, coapsPort: 0, principals: { reader: reader.settings } });
    const { request } = coapClientOf(urls.coaps, { dtls: reader });
    expect((await request('GET', '/building?atrl=rn')).json).toEqual({ 'm2m:cb': { rn: 'building' } });
    const [{ eps }] = decodeCbor((await request('GET', '/oic/res', { accept: 10000 })).payload);
    expect(eps).toEqual([{ ep: urls.coaps }, { ep: urls.coap }]);
  });

  test('is on once a principal has a key, unless it is turned off', async () => {
    const principals = { a: withPsk('a', {}).settings };
    const schemesOf = async (options) => Object.keys((await startBridge(options)).urls);
    expect(await schemesOf({})).toEqual(['http', 'coap']);
    expect(await schemesOf({ principals, coapPort: null })).toEqual(['http', 'coaps']);
    expect(await schemesOf({ principals, coapsPort: null })).toEqual(['http', 'coap']);
  });

  test.each([
    [() => ({ coapsPort: 0 }), '"coapsPort" needs a principal with a "psk", or a certificate'],
    [
      () => ({ principals: { a: { psk: { identity: 'a', key: { file: tempFile('secret') } }, rules: {} } } }),
      /"principals.a.psk.key": .* must hold 16 to 64 bytes in hex/,
    ],
  ])('refuses bad settings %#', (settings, cause) => expect(createBridge(settings())).rejects.toThrow(cause));

  test('the commands serve, patch and fetch, and the log names a failed handshake', async () => {
    const { settings } = withPsk('lamp-1', { '/': 'read-write' });
    const config = tempFile({ load: DEMO_FILES, data: ':memory:', principals: { lamp: settings } });
    const server = await serveCli(['--config', config, '--coaps-port', '0']);
    const [url] = await server.printed(/coaps:\/\/\S+/);
    const { file } = settings.psk.key;
    const run = (command, pack, ...flags) => runCli([command, `${url}/building`, tempFile(pack), ...flags]);
    expect(await run('patch', [STATE], '--psk', `lamp-1=${file}`)).toMatchObject({ status: 0, stderr: '' });

    const client = join(dirname(file), 'client.json');
    writeFileSync(
      client,
      JSON.stringify({ coapsClient: { psk: { identity: 'lamp-1', key: { file: basename(file) } } } }),
    );
    expect(JSON.parse((await run('fetch', NAMES.body, '--config', client)).stdout)).toEqual([STATE]);
    expect((await run('fetch', NAMES.body)).stderr).toContain('a coaps:// URL needs --psk');
    expect((await run('fetch', NAMES.body, '--psk', `eve=${file}`)).stderr).toContain('unknown psk identity');
    await eventually(() => expect(server.output.stderr).toContain('no pre-shared key has that identity'));
    expect(logOf(server)).toContainEqual(expect.objectContaining({ status: '2.04', principal: 'lamp' }));
  });
});

describe('address verification', () => {
  const path = stringOption(OPTION.uriPath, 'building');

  test('is announced, and its challenges and their log name the cause', async () => {
    const server = await serveCli([
      '--config',
      tempFile({ load: DEMO_FILES, data: ':memory:', verifyAddresses: true }),
    ]);
    const [, port] = await server.printed(/coap:\/\/\S+:(\d+)/);
    const peer = await RawPeer.open(Number(port));
    const reason = expect.stringMatching(/Echo.*verifyAddresses/);
    for (const request of [get(path), message('0.02', '', path)]) {
      const { code, payload } = await peer.ask(request);
      expect([code, `${payload}`]).toEqual(['4.01', reason]);
    }
    await eventually(() =>
      expect(logOf(server)).toMatchObject([
        { msg: expect.stringContaining('address verification is on') },
        { method: 'GET', path: '/building', status: '4.01', reason },
        { method: 'POST', path: '/building', status: '4.01', reason },
      ]),
    );
  });

  test.each([
    [['127.0.0.0/8'], '2.05'],
    [['fe80::/10', '127.0.0.1'], '2.05'],
    [['127.1.0.0/16'], '4.01'],
  ])('except for %j gives %s', async (except, code) => {
    const { urls } = await startBridge({ load: DEMO_FILES, verifyAddresses: { except } });
    expect((await (await RawPeer.open(Number(new URL(urls.coap).port))).ask(get(path))).code).toBe(code);
  });

  test.each(['lan', '10.0.0.0/33', '10.0.0.0/'])('refuses the network %j', async (network) => {
    const bridge = closeAfterTest(
      await createBridge({ httpPort: 0, coapPort: 0, verifyAddresses: { except: [network] } }),
    );
    await expect(bridge.listen()).rejects.toThrow(`"${network}" is not a network`);
  });
});
