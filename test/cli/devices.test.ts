import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { keyOfPin, ownerKeyOf } from '../../src/cli/devices/owner-key.js';
import { startBridge } from '../support/bridge.js';
import { closeAfterTest, tempDirectory, tempFile } from '../support/cleanup.js';
import { runCli, serveCli, startCli } from '../support/cli.js';
import { eventually } from '../support/live.js';
import { startSecuredDevice } from '../support/secured-device.js';
import { newAuthority } from '../support/security.js';
import { hang, startDevice } from '../support/stand-in-device.js';

const PIN = '12345678';
const ON = [{ n: 'hall/light/1/value', vb: true }];
const IMPATIENT = { limits: { upstreamTimeoutMs: 1500 } };

/** An unowned device, and the commands for it, in a directory of their own. */
async function start(settings = {}) {
  const cwd = tempDirectory();
  const record = () => JSON.parse(readFileSync(join(cwd, 'hall.owner.json'), 'utf8'));
  const device = await startSecuredDevice({
    pin: PIN,
    ownerKey: () => Buffer.from(record().owner.key, 'hex'),
    ...settings,
  });
  const argsOf = (command, ...more) => [command, device.url, '--name', 'hall', ...more];
  const run = (command, ...more) => runCli(argsOf(command, ...more), { cwd, input: `${PIN}\r\n` });
  return { device, cwd, record, argsOf, run, files: () => readdirSync(cwd) };
}

describe('own', () => {
  test('by PIN grants a second identity, and prints the settings that mount the device', async () => {
    const { device, run, cwd, files, record } = await start();
    const { status, stdout, stderr } = await run('own');
    expect([status, stderr]).toEqual([0, expect.stringContaining('PIN')]);
    expect(files().map((file) => [file, statSync(join(cwd, file)).mode & 0o777])).toEqual([
      ['hall.key', 0o600],
      ['hall.owner.json', 0o600],
    ]);
    expect(stdout).not.toContain(record().daily.key);

    const cli = await serveCli(['--data', ':memory:', '--ocf', /--ocf '(.*)'/.exec(stdout)[1]]);
    const bridge = await startBridge({ ocf: JSON.parse(/"ocf": (.*)/.exec(stdout)[1]) });
    for (const each of [cli, bridge]) expect((await each.patch('/hall', ON)).status).toBe(204);
    expect(device.plain.requests.at(-1).dtls.psk).toBe(record().daily.identity);
    expect(device.doxm).toMatchObject({ owned: true, devowneruuid: record().owner.identity });
    expect(record().owner.identity).not.toBe(record().daily.identity);
  });

  test("by certificate takes only one that leads to the maker's root", async () => {
    const [maker, other] = [await newAuthority(), await newAuthority('other')];
    const { device, run, files } = await start(await maker.issue('lamp'));
    const refused = await run('own', '--ca', tempFile(other.cert));
    expect([refused.status, refused.stderr, files()]).toEqual([1, expect.stringContaining('certificate'), []]);
    expect((await run('own', '--ca', tempFile(maker.cert))).status).toBe(0);
    expect(device.doxm).toMatchObject({ owned: true, oxmsel: 2 });
  });

  test('with a wrong PIN says so, and leaves nothing behind', async () => {
    const { run, files } = await start();
    const { status, stderr } = await run('own', '--pin', '0', '--config', tempFile(IMPATIENT));
    expect([status, stderr, files()]).toEqual([1, expect.stringContaining('the PIN seems to be wrong'), []]);
  });

  test.each([
    ['before the device is owned', ({ body }) => body?.owned],
    ['before the second key is in', ({ body }) => body?.creds && !body.rowneruuid],
    ['before normal operation', ({ body }) => body?.dos?.s === 3],
  ])('that is killed %s can be run again', async (_, isLast) => {
    const { device, run, argsOf, cwd } = await start();
    device.hook = (request, proceed) => (isLast(request) ? hang() : proceed());
    const first = startCli(argsOf('own', '--pin', PIN), { cwd });
    await eventually(() => expect(device.plain.requests.some(isLast)).toBe(true));
    await first.stop('SIGKILL');
    device.abandonTransfer();
    device.hook = (_request, proceed) => proceed();

    expect((await run('own')).status).toBe(0);
    expect([device.state, device.creds.length, device.aclist2.length]).toEqual([3, 2, 3]);
  });

  test('prints the same again for its own device, and overwrites no key for another', async () => {
    const [{ run, cwd, record }, other] = [await start(), await start()];
    const { stdout } = await run('own');
    const before = record();
    expect(await run('own')).toMatchObject({ status: 0, stdout });
    expect((await runCli(other.argsOf('own'), { cwd })).stderr).toContain('choose another --name');
    expect([record(), other.device.doxm.owned]).toEqual([before, false]);
  });

  test.each([
    [{ oxms: [0] }, /only: Just Works.*another tool.*identity=UUID,psk=FILE/],
    [{ oxms: [0, 2] }, /--ca/],
    [{ keys: {} }, /has an owner/],
  ])('says what to do with a device that has %j', async (settings, advice) => {
    const { device, run } = await start(settings);
    expect(await run('own')).toMatchObject({ status: 1, stderr: expect.stringMatching(advice) });
    expect(device.plain.requests.filter(({ method }) => method === 'POST')).toEqual([]);
  });

  test('says that a device without security needs no owner', async () => {
    expect((await runCli(['own', (await startDevice()).url])).stderr).toContain('has no security');
  });
});

describe('disown', () => {
  test('resets the device and removes its keys', async () => {
    const { device, run, files } = await start();
    await run('own');
    expect((await run('disown')).status).toBe(0);
    expect([device.doxm.owned, files()]).toEqual([false, []]);
  });

  test('keeps the keys of a device that answers 2.04 and stays owned', async () => {
    const { device, run, files } = await start();
    await run('own');
    device.hook = ({ method }, proceed) => (method === 'POST' ? { code: '2.04' } : proceed());
    const { status, stderr } = await run('disown', '--config', tempFile(IMPATIENT));
    expect([status, stderr, files().length]).toEqual([1, expect.stringContaining('is kept'), 2]);
  });
});

(process.platform === 'linux' ? describe : describe.skip)('discover', () => {
  /** A multicast group on loopback, whose requests each of the devices answers from a port of its own. */
  async function groupOf(devices) {
    const open = (receive) => closeAfterTest(createSocket('udp4', receive));
    const fronts = devices.map(({ endpoint }) => {
      let client;
      const port = Number(new URL(endpoint).port);
      const socket = open((datagram, peer) =>
        peer.port === port ? socket.send(datagram, client, '127.0.0.1') : pass(datagram, peer),
      );
      const pass = (datagram, peer) => ((client = peer.port), socket.send(datagram, port, '127.0.0.1'));
      return (socket.bind(0, '127.0.0.1'), pass);
    });
    const group = open((datagram, peer) => fronts.forEach((pass) => pass(datagram, peer)));
    await once(group.bind(0, '224.0.1.187'), 'listening');
    group.addMembership('224.0.1.187', '127.0.0.1');
    return String(group.address().port);
  }

  test('lists the devices on an interface, and whether each is owned', async () => {
    const devices = [
      (await startSecuredDevice()).plain,
      (await startSecuredDevice({ keys: {} })).plain,
      await startDevice(),
    ];
    const { stdout } = await runCli(['discover', 'lo', '--wait', '2', '--port', await groupOf(devices)]);
    const states = ['unowned \\(Just Works, PIN, manufacturer certificate\\)', 'owned', 'unsecured'];
    for (const [index, { id }] of devices.entries())
      expect(stdout).toMatch(new RegExp(`^coap://127.0.0.1:\\d+ +${id} +${states[index]} +stand-in$`, 'm'));
  });

  test('names the interfaces if it is given none of them', async () => {
    expect(await runCli(['discover', 'nowhere0'])).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/only .*lo/),
    });
  });
});

// The expected keys are those of OpenSSL's `kdf` command, with PBKDF2 and TLS1-PRF.
test('the keys are derived as OCF prescribes', () => {
  const [owner, device] = ['11111111-1111-1111-1111-111111111111', '22222222-2222-2222-2222-222222222222'];
  const session = {
    masterSecret: Buffer.alloc(48, 1),
    serverRandom: Buffer.alloc(32, 2),
    clientRandom: Buffer.alloc(32, 3),
  };
  expect(keyOfPin(PIN, device).toString('hex')).toBe('219a5ed21e798d7bd573f55ac9548116');
  const method = { label: 'oic.sec.doxm.mfgcert', keyBlockBytes: 40 };
  expect(ownerKeyOf(session, method, owner, device).toString('hex')).toBe('a39226e64256a0a6142dbeb3b9d679e2');
});
