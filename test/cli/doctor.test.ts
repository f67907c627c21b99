import { tempFile } from '../support/cleanup.js';
import { runCli } from '../support/cli.js';
import { buildSite } from '../support/cse-site.js';
import { acme, DROP, mobius2, startCse, tinyIoT } from '../support/stand-in-cse/index.js';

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
