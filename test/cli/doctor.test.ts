import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { createServer } from 'node:tls';
import { startBridge } from '../support/bridge.js';
import { closeAfterTest, tempDirectory, tempFile } from '../support/cleanup.js';
import { runCli, serveCli } from '../support/cli.js';
import { buildSite } from '../support/cse-site.js';
import { eventually } from '../support/live.js';
import { newAuthority, pemFiles } from '../support/security.js';
import { acme, DROP, mobius2, om2m, startCse, tinyIoT } from '../support/stand-in-cse/index.js';

const doctor = (url, ...flags) => runCli(['doctor', '--cse', url, ...flags]);
const rowOf = ({ stdout }, name) =>
  stdout
    .split('\n')
    .map((line) => line.split(/ {2,}/))
    .find(([first]) => first === name)
    ?.slice(1);

test.each([
  ['ACME', acme, 'right'],
  ['tinyIoT', tinyIoT, '4000 BAD_REQUEST'],
  ['Mobius 2', mobius2, 'whole resource'],
  ['OM2M', om2m, 'whole resource'],
])('shows what %s gets right alone and through the bridge, and only reads', async (_, profile, alone) => {
  const cse = await startCse(profile);
  const { originator } = await buildSite(cse.url, profile.admin);
  cse.requests.length = 0;
  const result = await doctor(cse.url, '--originator', originator);
  expect(rowOf(result, '?atrl=ri+ty')).toEqual([alone, 'right']);
  expect(rowOf(result, '/fopt/la?atrl=con')[1]).toBe('right');
  expect([result.status, result.stderr]).toEqual([0, '']);
  expect([...new Set(cse.requests.map(({ method }) => method))]).toEqual(['GET']);
});

test('says which forms it could not try, and why', async () => {
  const result = await doctor((await startCse()).url, '--originator', acme.admin);
  expect(rowOf(result, '/la?atrl=con')).toEqual(['not tried', 'not tried']);
  expect(result.stdout).toContain('4 not tried: found no container with a contentInstance');
  expect(result.status).toBe(0);
});

test('names a release that the CSE takes, and goes on with it', async () => {
  const cse = await startCse();
  cse.hook((request, proceed) => (request.headers['x-m2m-rvi'] === '2a' ? proceed() : { rsc: 4001 }));
  const result = await doctor(cse.url, '--originator', acme.admin);
  expect(result.stdout).toContain('Set "release": "2a"');
  expect([result.status, rowOf(result, '%23ri')[1]]).toEqual([1, 'right']);
  const config = tempFile({ cse: cse.url, originator: acme.admin, release: '2a' });
  expect((await runCli(['doctor', '--config', config])).status).toBe(0);
});

test('fails if a form is wrong through the bridge', async () => {
  const cse = await startCse();
  const { originator } = await buildSite(cse.url, acme.admin);
  cse.hook((request, proceed) => (request.to.endsWith('/ol') ? DROP : proceed()));
  const result = await doctor(cse.url, '--originator', originator);
  expect([result.status, rowOf(result, '/ol?atrl=con')]).toEqual([1, ['no answer', expect.stringMatching(/^5103/)]]);
});

test.each([
  ['a CSE that is down', 'Reachable', 'Check that the CSE is running', (cse) => cse.close()],
  ['a web server', 'Reachable', 'no X-M2M-RSC', (cse) => cse.hook(() => ({ status: 200, body: '<p>' }))],
  ['another CSEBase', 'Reachable', 'has no "cse-in"', (cse) => cse.hook(() => ({ rsc: 4004 }))],
  ['an unknown originator', 'Originator', 'Register an AE as Cnobody', () => undefined],
])('fails with advice for %s', async (_, check, text, arrange) => {
  const cse = await startCse();
  await arrange(cse);
  const result = await doctor(cse.url, '--originator', 'Cnobody');
  expect([result.status, rowOf(result, check)[0], result.stdout]).toEqual([1, 'FAILED', expect.stringContaining(text)]);
});

test('needs a CSE, and an originator for all but its first check', async () => {
  expect((await runCli(['doctor'])).status).toBe(2);
  const result = await doctor((await startCse()).url);
  expect([result.status, rowOf(result, 'Reachable')[0], rowOf(result, 'Originator')[0]]).toEqual([1, 'ok', 'FAILED']);
});

describe('a URL that names no CSEBase', () => {
  test.each([
    ['a typo', acme, '/cse-ni'],
    ['an AE', acme, '/cse-in/{name}'],
    ["an AE's ID", acme, '/{originator}'],
    ['a path prefix that is none', acme, '/onem2m/cse-in'],
    ['a CSE with no `-`', mobius2, '/mobius'],
    ['a CSEBase that the originator may not read', tinyIoT, '/tiny'],
    ['a CSE that calls the name malformed', om2m, '/in-cse'],
  ])('fails with the right URL, for %s', async (_, profile, path) => {
    const cse = await startCse(profile);
    const site = await buildSite(cse.url, profile.admin);
    const result = await doctor(
      cse.origin + path.replace(/\{(\w+)\}/, (_, field) => site[field]),
      '--originator',
      site.originator,
    );
    expect([result.status, rowOf(result, 'Reachable')[0]]).toEqual([1, 'FAILED']);
    expect(result.stdout).toContain(`The URL of the CSEBase is ${cse.url}\n`);
  });

  test('passes if it has the ID of the CSEBase, and tells its name', async () => {
    const cse = await startCse();
    await buildSite(cse.url, acme.admin);
    const result = await doctor(`${cse.origin}/id-in`, '--originator', acme.admin);
    expect([result.status, rowOf(result, 'CSEBase')]).toEqual([
      0,
      ['ok', `"id-in" is the ID of "cse-in", at ${cse.url}`],
    ]);
    expect(rowOf(result, '?atrl=ri+ty')).toEqual(['right', 'right']);
  });
});

test('examines each of several CSEs, with its own originator and authorization', async () => {
  const [first, north] = [await startCse(), await startCse(tinyIoT)];
  const { originator } = await buildSite(north.url, tinyIoT.admin);
  north.hook(({ headers }, proceed) => (headers.authorization === 'Basic bm9ydGg6' ? proceed() : { status: 401 }));
  const run = (settings) => {
    const cses = { north: { url: north.url, originator, ...settings } };
    return runCli(['doctor', '--config', tempFile({ cse: first.url, originator: acme.admin, cses })]);
  };
  const { status, stdout } = await run({ authorization: { file: tempFile('Basic bm9ydGg6') } });
  expect([status, stdout.match(/^== .*/gm)]).toEqual([0, [`== ${first.url}`, `== north=${north.url}`]]);
  expect(stdout).toContain(`${originator} is the AE`);
  expect(await run({})).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('"authorization" for a CSE in "cses"'),
  });
});

test("uses a CSE's TLS settings", async () => {
  const [cse, authority] = [await startCse(), await newAuthority()];
  const options = { ...(await authority.issue('cse')), ca: authority.cert, requestCert: true };
  const relay = (socket) =>
    pipeline(socket, connect(Number(new URL(cse.url).port), '127.0.0.1'), socket, () => undefined);
  const server = closeAfterTest(createServer(options, relay).listen(0, '127.0.0.1'));
  await once(server, 'listening');
  const url = `https://127.0.0.1:${server.address().port}/cse-in`;
  const run = (tls) =>
    runCli(['doctor', '--config', tempFile({ cses: { north: { url, originator: acme.admin, tls } } })]);
  expect((await run(pemFiles({ ...(await authority.issue('bridge')), ca: authority.cert }))).status).toBe(0);
  expect(rowOf(await run(undefined), 'Reachable')).toEqual(['FAILED', expect.stringContaining('certificate')]);
});

describe('local roots', () => {
  const HIDES = 'the stored root "id-in" hides what the CSE "cse-in" has';
  const warningsOf = ({ output }) =>
    `${output.stdout}${output.stderr}`
      .split('\n')
      .flatMap((line) => (/"level":("warn"|40)/.test(line) ? JSON.parse(line).msg : []));

  test('one that hides a part of the CSE is named by the log, and by doctor while the bridge serves it', async () => {
    const [cse, data] = [await startCse(), tempDirectory()];
    const earlier = await startBridge({ data });
    await earlier.patch('/', [
      { n: 'id-in/cse-in/plant/mni', v: 1 },
      { n: 'room/a', v: 1 },
    ]);
    await earlier.close();

    const bridge = await serveCli(['--cse', cse.url, '--originator', acme.admin, '--data', data]);
    await eventually(() => expect(warningsOf(bridge)).toEqual([expect.stringContaining(HIDES)]));
    const result = await doctor(cse.url, '--originator', acme.admin, '--data', data);
    expect([result.status, rowOf(result, 'Store')]).toEqual([1, ['FAILED', expect.stringContaining(HIDES)]]);
    const listed = await doctor(
      cse.url,
      '--originator',
      acme.admin,
      '--config',
      tempFile({ data, localRoots: ['room'] }),
    );
    expect([listed.status, rowOf(listed, 'Store')[0]]).toEqual([0, 'ok']);
  });

  test('the log warns once of one that a patch creates', async () => {
    const bridge = await serveCli(['--cse', (await startCse()).url, '--originator', acme.admin]);
    for (const n of ['room/a', 'room/b', 'hall/a']) await bridge.patch('/', [{ n, v: 1 }]);
    const warnings = ['room', 'hall'].map((root) => `a patch has created the local root "${root}"`);
    await eventually(() => expect(warningsOf(bridge)).toEqual(warnings));
  });

  test('doctor says so if it cannot open the store, and makes none', async () => {
    const data = join(tempDirectory(), 'none');
    const result = await doctor((await startCse()).url, '--originator', acme.admin, '--data', data);
    expect([result.status, rowOf(result, 'Store')[0], existsSync(data)]).toEqual([0, 'skipped', false]);
  });
});
