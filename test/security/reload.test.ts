import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { Agent, createServer, request } from 'node:https';
import { CoapClient, parseTarget, targetOptions } from '../../src/coap/index.js';
import { createBridge } from '../../src/index.js';
import { bytesOfUuid } from '../../src/trees/ocf/credentials.js';
import { CONTEXT, openOscoreClient } from '../coap/oscore-client.js';
import { gate, LOOPBACK, message, serve } from '../coap/support.js';
import { clientOf } from '../support/bridge.js';
import { closeAfterTest, tempDirectory, tempFile } from '../support/cleanup.js';
import { serveCli } from '../support/cli.js';
import { send } from '../support/http.js';
import { coapClientOf, eventually, openEvents } from '../support/live.js';
import { newAuthority, pemFiles, withPsk, withToken } from '../support/security.js';

const [A, B] = [
  { n: 'd/a', v: 1 },
  { n: 'd/b', v: 2 },
];
const READ = { '/': 'read' };

/** `reload` takes what is to differ from the settings at the start. */
async function start(options) {
  const settings = { httpPort: 0, coapPort: 0, load: [tempFile([A, B])], ...options };
  const bridge = closeAfterTest(await createBridge(settings));
  const urls = await bridge.listen();
  return { ...clientOf(urls.http), urls, bridge, reload: (changes = {}) => bridge.reload({ ...settings, ...changes }) };
}

test('a reload swaps tokens and rules, and judges observers anew', async () => {
  const [kept, revoked, added] = [withToken(READ), withToken(READ), withToken(READ)];
  const { urls, get, reload } = await start({ principals: { kept: kept.settings, other: revoked.settings } });
  const streams = await Promise.all([kept, revoked].map(({ headers }) => openEvents(urls.http, '/d', { headers })));
  for (const stream of streams) expect((await stream.next()).records).toEqual([A, B]);

  const rules = { ...READ, [B.n]: 'none' };
  expect(await reload({ principals: { kept: { ...kept.settings, rules }, other: added.settings } })).toEqual([]);
  expect((await streams[0].next()).records).toEqual([A]);
  expect(await streams[1].next()).toMatchObject({ event: 'error', json: { status: 401 } });
  expect([(await get('/d', revoked.headers)).status, (await get('/d', added.headers)).status]).toEqual([401, 200]);
});

test('one bad file changes nothing', async () => {
  const [old, next] = [withToken(READ), withToken(READ)];
  const cseAuthorization = { file: tempFile('Basic YTo=') };
  const { get, reload } = await start({
    principals: { a: old.settings },
    cses: { north: { url: 'http://127.0.0.1:1/cse', authorization: cseAuthorization } },
  });
  writeFileSync(cseAuthorization.file, '');
  await expect(reload({ principals: { a: next.settings } })).rejects.toThrow('cses.north.authorization');
  await expect(reload({ principals: undefined })).rejects.toThrow('"principals" on or off needs a restart');
  expect([(await get('/d', old.headers)).status, (await get('/d', next.headers)).status]).toEqual([200, 401]);
});

test('a withdrawn authority takes the name from open connections and sessions, and leaves the others', async () => {
  const [own, kept, withdrawn] = [await newAuthority('own'), await newAuthority('kept'), await newAuthority('gone')];
  const tls = pemFiles({ ...(await own.issue('before')), ca: `${kept.cert}\n${withdrawn.cert}` });
  const { urls, bridge } = await start({
    tls,
    coapsPort: 0,
    principals: { panel: { certificate: 'panel', rules: READ } },
  });
  async function connect(authority) {
    const pems = { ca: own.cert, ...(await authority.issue('panel')) };
    const agent = new Agent({ keepAlive: true, maxSockets: 2 });
    closeAfterTest({ close: () => agent.destroy() });
    const [events] = await once(
      request(`${urls.http}/d`, { ...pems, agent, headers: { Accept: 'text/event-stream' } }).end(),
      'response',
    );
    const client = {
      heard: '',
      status: async () => (await send(urls.http, '/d', { tls: { ...pems, agent } })).status,
      coap: coapClientOf(urls.coaps, { dtls: pems }),
    };
    events.on('error', () => undefined).on('data', (chunk) => (client.heard += chunk));
    expect([await client.status(), (await client.coap.request('GET', '/d')).code]).toEqual([200, '2.05']);
    return client;
  }
  const [staying, leaving] = [await connect(kept), await connect(withdrawn)];

  for (const [key, pem] of Object.entries({ ...(await own.issue('after')), ca: kept.cert }))
    writeFileSync(tls[key], pem);
  await bridge.reload();
  expect([await staying.status(), await leaving.status()]).toEqual([200, 401]);
  await eventually(() => expect(leaving.heard).toContain('event: error'));
  await bridge.engine.patch('/', [{ ...A, v: 77 }]);
  await eventually(() => expect(staying.heard).toContain('77'));
  expect(leaving.heard).not.toContain('77');
  expect((await staying.coap.request('GET', '/d')).code).toBe('2.05');
  await expect(leaving.coap.request('GET', '/d')).rejects.toThrow(/has ended|unknown ca/);

  const names = [];
  const note = (name) => void names.push(name);
  await send(urls.http, '/d', { tls: { ca: own.cert, checkServerIdentity: (_, { subject }) => note(subject.CN) } });
  await coapClientOf(urls.coaps, { dtls: { ca: own.cert, checkServer: ({ subject }) => note(subject) } }).request(
    'GET',
    '/d',
  );
  expect(names).toEqual(['after', 'CN=after']);
});

test('a changed pre-shared key ends its sessions, and no others', async () => {
  const [kept, old, next] = [withPsk('kept', READ), withPsk('lamp', READ), withPsk('lamp', READ)];
  const { urls, reload } = await start({ coapsPort: 0, principals: { kept: kept.settings, lamp: old.settings } });
  const server = { host: LOOPBACK, port: Number(new URL(urls.coaps).port) };
  const sessionOf = (dtls) => closeAfterTest(new CoapClient({ dtls })).session(server);
  const sessions = [await sessionOf(kept), await sessionOf(old)];
  await reload({ principals: { kept: kept.settings, lamp: next.settings } });
  expect((await coapClientOf(urls.coaps, { dtls: next }).request('GET', '/d')).code).toBe('2.05');
  expect(sessions.map(({ closed }) => closed.aborted)).toEqual([false, true]);

  await reload({ principals: { anonymous: { rules: {} } } });
  await expect(sessionOf(kept)).rejects.toThrow('unknown psk identity');
});

test('a changed OSCORE secret ends its observations, and one that stays keeps them', async () => {
  const hex = (bytes) => Buffer.from(bytes ?? []).toString('hex');
  const principalsOf = ({ masterSecret, masterSalt, senderId, recipientId }) => {
    const ids = { masterSalt: hex(masterSalt), senderId: hex(senderId), recipientId: hex(recipientId) };
    return {
      lamp: { oscore: { masterSecret: { file: tempFile(hex(masterSecret)) }, ...ids }, rules: READ },
      anonymous: { rules: READ },
    };
  };
  const { urls, bridge, reload, send } = await start({ data: tempDirectory(), principals: principalsOf(CONTEXT) });
  const read = { host: LOOPBACK, port: Number(new URL(urls.coap).port), options: targetOptions(parseTarget('/d')) };
  const client = openOscoreClient(CONTEXT);
  const notifications = client.observe(read);
  await notifications.next();
  await reload();
  await bridge.engine.patch('/', [{ ...A, v: 77 }]);
  expect(`${(await notifications.next()).value.payload}`).toContain('77');

  const next = { ...CONTEXT, masterSecret: Buffer.alloc(16, 9) };
  await reload({ principals: principalsOf(next) });
  expect([(await client.request(read)).code, (await openOscoreClient(next).request(read)).code]).toEqual([
    '4.00',
    '2.05',
  ]);
  expect((await send('/.bridge/metrics')).text).toMatch(/observers 0$/m);
});

test('a CSE gets the new certificate and secret, and a request that is under way finishes with the old', async () => {
  const authority = await newAuthority();
  const [arrived, answer] = [gate(), gate()];
  const options = { ...(await authority.issue('cse')), ca: authority.cert, requestCert: true };
  const server = createServer(options, async ({ url, socket, headers }, response) => {
    if (url.includes('slow')) await (arrived.open(), answer.opened);
    response.end(
      JSON.stringify({ 'm2m:ae': { rn: `${socket.getPeerCertificate().subject.CN} ${headers.authorization}` } }),
    );
  });
  await once(closeAfterTest(server.listen(0, LOOPBACK)), 'listening');
  const credentialsOf = async (name) => ({
    cseTls: pemFiles({ ...(await authority.issue(name)), ca: authority.cert }),
    cseAuthorization: { file: tempFile(`Bearer ${name}`) },
  });
  const cse = `https://${LOOPBACK}:${server.address().port}/cse-in`;
  const { send, reload } = await start({ cse, originator: 'Cx', ...(await credentialsOf('old')) });
  const nameAt = async (path) => (await send(`/cse-in/${path}?atrl=rn`)).json['m2m:ae'].rn;
  const slow = nameAt('slow');
  await arrived.opened;
  await reload(await credentialsOf('new'));
  expect(await nameAt('x')).toBe('new Bearer new');
  answer.open();
  expect(await slow).toBe('old Bearer old');

  expect(await reload({ ...(await credentialsOf('other')), cse: `${cse}2` })).toEqual(['cse']);
  expect(await nameAt('x')).not.toContain('other');
});

test("a device's next handshake has the new key", async () => {
  const keys = ['11111111', '22222222'].map((first) => {
    const identity = `${first}-1111-4111-8111-111111111111`;
    const { psk, settings } = withPsk(identity, {});
    return { settings: settings.psk, known: { name: first, identity: bytesOfUuid(identity), key: psk.key } };
  });
  const { server, requests } = await serve(async () => message('4.04'), { knownOptions: [2049, 2053] });
  const { port } = await server.listenForDtls(LOOPBACK, 0, { psks: [keys[0].known], maxSessions: 2 });
  const mount = ({ settings }) => ({ ocf: { hall: { url: `coaps://${LOOPBACK}:${port}`, psk: settings } } });
  const { get, reload } = await start(mount(keys[0]));
  await get('/hall');
  expect([requests.at(-1).dtls.psk, await reload(mount(keys[1]))]).toEqual(['11111111', []]);
  server.prepareKeys(undefined, { psks: [keys[1].known], maxSessions: 2 })();
  await eventually(async () => (await get('/hall'), expect(requests.at(-1).dtls.psk).toBe('22222222')));
});

test('SIGHUP reads the configuration again, drops no request, and logs what it could not take', async () => {
  const [kept, added] = [withToken(READ), withToken(READ)];
  const settings = { data: ':memory:', load: [tempFile([A])], principals: { kept: kept.settings } };
  const file = tempFile(settings);
  const { pid, output, get } = await serveCli(['--config', file]);
  const statuses = new Set();
  async function hangUp(text, logged) {
    writeFileSync(file, text);
    process.kill(pid, 'SIGHUP');
    do statuses.add((await get('/d', kept.headers)).status);
    while (!output.stderr.includes(logged));
  }
  await hangUp('{"principals": ', 'the old settings stay');
  expect((await get('/d', added.headers)).status).toBe(401);
  const principals = { ...settings.principals, added: added.settings };
  await hangUp(
    JSON.stringify({ ...settings, principals, dialect: 'lwm2m' }),
    'a change of \\"dialect\\" needs a restart',
  );
  expect([(await get('/d', added.headers)).status, [...statuses]]).toEqual([200, [200]]);
});
