import { once } from 'node:events';
import { createServer } from 'node:https';
import { join } from 'node:path';
import express from 'express';
import { METHOD, OPTION, parseTarget, stringOption, targetOptions, uintOption } from '../../src/coap/index.js';
import { readConfig } from '../../src/config/config.js';
import { createBridge } from '../../src/index.js';
import { CONTEXT, openOscoreClient } from '../coap/oscore-client.js';
import { startBridge } from '../support/bridge.js';
import { closeAfterTest, tempDirectory, tempFile } from '../support/cleanup.js';
import { runCli } from '../support/cli.js';
import { buildSite } from '../support/cse-site.js';
import { send } from '../support/http.js';
import { coapClientOf, openEvents } from '../support/live.js';
import { m2mHeaders } from '../support/onem2m.js';
import { newAuthority, pemFiles, withToken } from '../support/security.js';
import { startCse } from '../support/stand-in-cse/index.js';

const A = { n: 'd/a', v: 1 };
const ALL = { '/': 'read-write' };
const start = (principals, options = {}) => startBridge({ load: [tempFile([A])], principals, ...options });

describe('bearer tokens', () => {
  test('let their principal in, and no one else', async () => {
    const { settings, headers } = withToken(ALL);
    const bridge = await start({ operator: settings });
    expect((await bridge.get('/d', headers)).records).toEqual([A]);
    expect(await bridge.get('/d')).toMatchObject({ status: 401, headers: { 'www-authenticate': 'Bearer' } });
    for (const Authorization of [`${headers.Authorization}0`, 'Bearer', 'Basic b3BlcmF0b3I6']) {
      expect((await bridge.patch('/d', [{ ...A, v: 2 }], { Authorization })).status).toBe(401);
    }
    expect(await bridge.engine.read('/d')).toEqual([A]);
  });

  test('are needed on every route', async () => {
    const bridge = await start({ operator: withToken(ALL).settings });
    const targets = [
      '/d',
      '/d?atrl=a',
      '/d?if=oic.if.b',
      '/oic/res',
      '/.well-known/core',
      '/.bridge/metrics',
      '/.bridge/primitive',
    ];
    for (const target of targets) expect([target, (await bridge.send(target)).status]).toEqual([target, 401]);
    expect((await openEvents(bridge.urls.http, '/d')).status).toBe(401);
    expect((await coapClientOf(bridge.urls.coap).request('GET', '/d')).code).toBe('4.01');
  });

  test('are not needed for what `anonymous` may do, but a wrong one is still refused', async () => {
    const bridge = await start({ anonymous: { rules: { d: 'read' } } });
    expect((await bridge.get('/d')).records).toEqual([A]);
    expect((await bridge.patch('/d', [A])).status).toBe(403);
    expect((await bridge.get('/d', { Authorization: 'Bearer guess' })).status).toBe(401);
  });

  test('reach the commands through the environment', async () => {
    const { settings, token } = withToken(ALL);
    const args = ['fetch', `${(await start({ operator: settings })).urls.http}/d`, tempFile([{ n: 'd/a' }])];
    expect(await runCli(args, { env: { SENML_BRIDGE_TOKEN: token } })).toMatchObject({
      status: 0,
      stdout: expect.stringContaining('"v":1'),
    });
  });

  test('leave the routes of an application that hosts the bridge to that application', async () => {
    const bridge = closeAfterTest(
      await createBridge({ load: [tempFile([A])], principals: { operator: withToken(ALL).settings } }),
    );
    const server = closeAfterTest(
      express()
        .use(bridge.middleware)
        .get('/own', (_request, response) => response.send('own'))
        .listen(0, '127.0.0.1'),
    );
    await once(server, 'listening');
    const get = (target) =>
      send(`http://127.0.0.1:${server.address().port}`, target, { headers: { Authorization: 'Bearer its-own' } });
    expect([(await get('/own')).text, (await get('/d')).status]).toEqual(['own', 401]);
  });
});

describe("a principal's originator", () => {
  async function inFrontOfCse(options = {}) {
    const cse = await startCse();
    const site = await buildSite(cse.url, 'CAdmin');
    const { settings, headers } = withToken(ALL, { originator: site.originator });
    const bridge = await startBridge({
      cse: cse.url,
      originator: 'CAdmin',
      principals: { owner: settings },
      ...options,
    });
    cse.requests.length = 0;
    return { cse, site, bridge, headers: { ...headers, 'X-M2M-RI': 'r1', 'X-M2M-RVI': '3' } };
  }
  const asPrimitive = (headers, body) => ({
    method: 'POST',
    headers: { ...headers, 'Content-Type': 'application/json' },
    body,
  });

  test('goes upstream on every route, and its token does not', async () => {
    const { cse, site, bridge, headers } = await inFrontOfCse();
    const replies = [
      await bridge.send(site.temp, { headers }),
      await bridge.send(`${site.temp}?atrl=lbl`, { headers }),
      await bridge.get(site.temp, headers),
      await bridge.send('/.bridge/primitive', asPrimitive(headers, { op: 2, to: site.temp.slice(1) })),
    ];
    expect(replies.map(({ status }) => status)).toEqual([200, 200, 200, 200]);
    expect(cse.requests.map(({ originator, headers }) => [originator, headers.authorization])).toEqual(
      ['the CSEBase', ...replies].map(() => [site.originator, undefined]),
    );
  });

  test('is the only one that it can claim', async () => {
    const { cse, site, bridge, headers } = await inFrontOfCse();
    const claims = [
      await bridge.send(site.temp, { method: 'DELETE', headers: { ...headers, 'X-M2M-Origin': 'CAdmin' } }),
      await bridge.send(site.temp, { headers: { ...headers, 'X-M2M-Origin': [site.originator, 'CAdmin'] } }),
      await bridge.get(site.temp, { ...headers, 'X-M2M-Origin': 'CAdmin' }),
      await bridge.send('/.bridge/primitive', asPrimitive(headers, { op: 4, to: site.temp.slice(1), fr: 'CAdmin' })),
    ];
    expect([claims.map(({ status }) => status), cse.requests]).toEqual([[403, 403, 403, 403], []]);
    expect((await bridge.send(site.temp, { headers: { ...headers, ...m2mHeaders(site.originator) } })).rsc).toBe(2000);
  });

  test("goes with the bridge's own credentials for the CSE", async () => {
    const { cse, site, bridge, headers } = await inFrontOfCse({
      cseAuthorization: { file: tempFile('Basic YnJpZGdlOg==\n') },
    });
    for (const target of [site.temp, `${site.temp}?atrl=lbl`]) await bridge.send(target, { headers });
    expect(cse.requests.map(({ headers }) => headers.authorization)).toEqual(Array(3).fill('Basic YnJpZGdlOg=='));
  });
});

describe('TLS', () => {
  async function serveHttps() {
    const authority = await newAuthority();
    const operator = withToken(ALL);
    const tls = pemFiles({ ...(await authority.issue('bridge')), ca: authority.cert });
    const { urls } = await start(
      { panel: { certificate: 'panel-1', rules: ALL }, operator: operator.settings },
      { tls },
    );
    const request = (pems, options = {}) => send(urls.http, '/d', { tls: { ca: authority.cert, ...pems }, ...options });
    return { authority, operator, request };
  }

  test('a client certificate names a principal, and is optional', async () => {
    const { authority, operator, request } = await serveHttps();
    expect((await request(await authority.issue('panel-1'))).json).toEqual([A]);
    expect((await request({}, { headers: operator.headers })).json).toEqual([A]);
    expect((await request({})).status).toBe(401);
  });

  test('one for another name, or from another authority, is refused', async () => {
    const { authority, request } = await serveHttps();
    expect((await request(await authority.issue('panel-2'))).status).toBe(401);
    expect((await request(await (await newAuthority('impostor')).issue('panel-1'))).status).toBe(401);
  });

  test("another site's page cannot borrow a browser's certificate", async () => {
    const { authority, request } = await serveHttps();
    const forged = {
      method: 'POST',
      headers: { 'Sec-Fetch-Site': 'cross-site', 'Content-Type': 'text/plain;ty=4' },
      body: '{}',
    };
    expect(await request(await authority.issue('panel-1'), forged)).toMatchObject({
      status: 403,
      text: expect.stringContaining('another site'),
    });
  });

  test('the CSE is checked against a custom authority, and gets a client certificate', async () => {
    const authority = await newAuthority();
    const options = { ...(await authority.issue('cse')), ca: authority.cert, requestCert: true };
    const answer = (request, response) =>
      response.end(JSON.stringify({ 'm2m:ae': { rn: request.socket.getPeerCertificate().subject.CN } }));
    const server = closeAfterTest(createServer(options, answer).listen(0, '127.0.0.1'));
    await once(server, 'listening');
    const cse = `https://127.0.0.1:${server.address().port}/cse-in`;
    const retrieve = async (cseTls) => (await startBridge({ cse, cseTls, originator: 'Cx' })).send('/cse-in/x?atrl=rn');

    expect((await retrieve(pemFiles({ ...(await authority.issue('bridge')), ca: authority.cert }))).json).toEqual({
      'm2m:ae': { rn: 'bridge' },
    });
    expect(await retrieve(undefined)).toMatchObject({ status: 502, text: expect.stringContaining('certificate') });
  });
});

describe('OSCORE', () => {
  const settings = () => ({
    originator: 'Clamp',
    oscore: {
      masterSecret: { file: tempFile(CONTEXT.masterSecret.toString('hex')) },
      masterSalt: CONTEXT.masterSalt.toString('hex'),
      senderId: '01',
      recipientId: '',
    },
    rules: { d: 'read' },
  });
  const requestTo = ({ urls }, method = 'GET', options = [], payload = undefined) => ({
    host: '127.0.0.1',
    port: Number(new URL(urls.coap).port),
    method: METHOD[method],
    options: [...targetOptions(parseTarget('/d')), ...options],
    payload,
  });

  test('a context names a principal, with its rules and its originator', async () => {
    const bridge = await start({ lamp: settings() }, { data: tempDirectory() });
    const client = openOscoreClient(CONTEXT);
    const reply = await client.request(requestTo(bridge));
    expect([reply.isProtected, JSON.parse(reply.payload)]).toEqual([true, [A]]);
    const patch = requestTo(
      bridge,
      'iPATCH',
      [uintOption(OPTION.contentFormat, 320)],
      Buffer.from(JSON.stringify([A])),
    );
    expect((await client.request(patch)).code).toBe('4.03');
    expect((await client.request(requestTo(bridge, 'GET', [stringOption(279, 'CAdmin')]))).code).toBe('4.03');
    expect((await coapClientOf(bridge.urls.coap).request('GET', '/d')).code).toBe('4.01');
  });

  test('sequence numbers go on after a restart', async () => {
    const data = tempDirectory();
    const firstNumber = async (sequence) => {
      const bridge = await start({ lamp: settings() }, { data });
      const observation = openOscoreClient(CONTEXT, sequence).observe(requestTo(bridge));
      await observation.next();
      await observation.return();
      await bridge.close();
      const { stdout } = await runCli(['export', '--data', data]);
      return JSON.parse(stdout).find(({ n = '', bn = '' }) => (bn + n).includes('oscore')).v;
    };
    const [first, second] = [await firstNumber(0), await firstNumber(100)];
    expect(second).toBeGreaterThan(first);
  });

  test('needs a store that outlasts the process', async () => {
    await expect(createBridge({ principals: { lamp: settings() } })).rejects.toThrow('OSCORE needs a store on disk');
  });
});

describe('the configuration', () => {
  test.each(['0.0.0.0', '::', '192.0.2.1'])('the host %s needs principals, or to be told explicitly', async (host) => {
    await expect(createBridge({ host })).rejects.toThrow(/anyone who reaches .* --allow-unauthenticated/);
    closeAfterTest(await createBridge({ host, allowUnauthenticated: true }));
    closeAfterTest(await createBridge({ host, principals: { anonymous: { rules: {} } } }));
  });

  test.each([
    [
      { a: { token: 'inline-secret-0123456789', rules: {} } },
      '"principals.a.token" must be {"file": PATH} or {"env": NAME}',
    ],
    [{ a: { token: { env: 'NOT_SET_ANYWHERE' }, rules: {} } }, 'the environment variable NOT_SET_ANYWHERE is not set'],
    [{ a: { rules: {} } }, '"principals.a" needs a "token", a "certificate", a "psk" or "oscore"'],
    [{ a: { certificate: 'a', rules: {} } }, 'needs "tls.ca"'],
    [{ anonymous: { rules: { 'd/*': 'read' } } }, '"principals.anonymous.rules.d/*" must be the start of a SenML name'],
    [{ anonymous: { rules: { d: 'read', 'd/la': 'none' } } }, 'the rule for "d/la" cannot take a right away'],
  ])('%j is refused by name', async (principals, message) => {
    const error = await createBridge({ principals }).catch((error) => error);
    expect(error.message).toContain(message);
    expect(error.message).not.toContain('inline-secret');
  });

  test('a token that is short or shared is refused, and not shown', async () => {
    const { settings } = withToken(ALL);
    await expect(createBridge({ principals: { a: settings, b: settings } })).rejects.toThrow(
      /^the principals "a" and "b" have the same token$/,
    );
    const short = { a: { token: { file: tempFile('hunter2') }, rules: {} } };
    await expect(createBridge({ principals: short })).rejects.toThrow(
      /^(?!.*hunter2).*must hold a bearer token of at least 16/,
    );
  });
});

test("another site's page cannot post a primitive to a bridge on loopback", async () => {
  const forged = { method: 'POST', headers: { 'Sec-Fetch-Site': 'cross-site' }, body: { op: 2, to: 'd' } };
  expect((await (await start(undefined)).send('/.bridge/primitive', forged)).status).toBe(403);
});

test('the production example is a valid configuration', async () => {
  const { principals } = await readConfig(join(__dirname, '../../config/production.json'));
  expect(Object.keys(principals)).toEqual(['operator', 'panel', 'thermometer', 'prometheus']);
});
