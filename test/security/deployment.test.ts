import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import { METHOD, OPTION, parseTarget, targetOptions, uintOption } from '../../src/coap/index.js';
import { openOscoreClient } from '../coap/oscore-client.js';
import { closeAfterTest, tempDirectory, tempFile } from '../support/cleanup.js';
import { serveCli } from '../support/cli.js';
import { buildSite } from '../support/cse-site.js';
import { eventually, openEvents } from '../support/live.js';
import { application } from '../support/onem2m.js';
import { describePostgres, postgresUrl, relayTo } from '../support/postgres.js';
import { newAuthority } from '../support/security.js';
import { startCse } from '../support/stand-in-cse/index.js';

/** Ends TLS in front of a stand-in CSE, and resolves to the URL of its CSEBase there. */
async function behindTls(cse, pems) {
  const server = createTlsServer(pems, (near) => {
    const far = connect(new URL(cse.url).port, '127.0.0.1');
    for (const socket of [near, far]) socket.on('error', () => undefined);
    near.pipe(far).pipe(near);
  });
  closeAfterTest({ close: () => void server.close() });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `https://127.0.0.1:${server.address().port}/cse-in`;
}

async function productionExampleServes(data) {
  const [cse, authority, directory] = [await startCse(), await newAuthority(), tempDirectory()];
  const owner = application(cse.origin, 'Coperator');
  await owner.create('/cse-in', 2, { 'm2m:ae': { rn: 'floor1', api: 'Nfloor', rr: false, srv: ['3'] } });
  const acr = [{ acor: ['Coperator', 'Cpanel', 'Cthermometer'], acop: 63 }];
  const { ri } = await owner.create('/cse-in/floor1', 1, { 'm2m:acp': { rn: 'all', pv: { acr }, pvs: { acr } } });
  for (const rn of ['locks', 'temperature']) await owner.create('/cse-in/floor1', 3, { 'm2m:cnt': { rn, acpi: [ri] } });

  const server = await authority.issue('bridge');
  const secrets = { operator: 'o'.repeat(20), prometheus: 'p'.repeat(20), oscore: 'ab'.repeat(16), cse: 'Basic Y3Nl' };
  const example = readFileSync(join(__dirname, '../../config/production.json'), 'utf8');
  const files = {
    'server.pem': server.cert,
    'server.key': server.key,
    'clients-ca.pem': authority.cert,
    'cse-ca.pem': authority.cert,
    'cse-authorization': secrets.cse,
    'thermometer.hex': secrets.oscore,
    'prometheus-token': secrets.prometheus,
    'production.json': example.replaceAll('/etc/senml-bridge/', ''),
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(directory, name), text);
  const places = ['--host', '127.0.0.1', '--data', data, '--cse', await behindTls(cse, await authority.issue('cse'))];
  const bridge = await serveCli(['--config', join(directory, 'production.json'), ...places], {
    env: { OPERATOR_TOKEN: secrets.operator },
  });

  const thermometer = {
    masterSecret: Buffer.from(secrets.oscore, 'hex'),
    senderId: Buffer.of(1),
    recipientId: Buffer.of(2),
  };
  const reading = await openOscoreClient(thermometer).request({
    host: '127.0.0.1',
    port: Number((await bridge.printed(/coap:\S+:(\d+)/))[1]),
    method: METHOD.iPATCH,
    options: [...targetOptions(parseTarget('/cse-in')), uintOption(OPTION.contentFormat, 320)],
    payload: Buffer.from(JSON.stringify([{ n: 'cse-in/floor1/temperature/la/con', vs: '21' }])),
  });
  expect(reading.code).toBe('2.04');

  const get = (target, { token = undefined, ...pems } = {}) =>
    bridge.send(target, {
      tls: { ca: authority.cert, ...pems },
      headers: token ? { Authorization: `Bearer ${token}` } : {},
    });
  const panel = await authority.issue('panel-1');
  expect((await get('/cse-in/floor1/temperature/la?atrl=con', panel)).json).toEqual({ 'm2m:cin': { con: '21' } });
  const replies = [
    await get('/cse-in/floor1/locks', panel),
    await get('/cse-in/floor1/locks'),
    await get('/cse-in/floor1/locks', { token: secrets.operator }),
    await get('/.bridge/metrics', { token: secrets.prometheus }),
  ];
  expect(replies.map(({ status }) => status)).toEqual([403, 401, 200, 200]);
  expect([(await get('/.bridge/health')).json, await bridge.stop()]).toEqual([{ status: 'ok' }, 0]);
  expect(Object.values(secrets).filter((each) => (bridge.output.stdout + bridge.output.stderr).includes(each))).toEqual(
    [],
  );
}

test('the production example serves each of its principals', () => productionExampleServes(tempDirectory()));

describePostgres('on PostgreSQL', () => {
  test('the production example serves each of its principals', async () =>
    productionExampleServes(await postgresUrl()));

  test.each(['down', 'silent'])('health and metrics tell that it is %s, and the bridge still exits', async (state) => {
    const relay = await relayTo(await postgresUrl());
    const bridge = await serveCli(['--data', relay.url]);
    expect((await bridge.send('/.bridge/health')).json.status).toBe('ok');
    relay.set(state);
    await eventually(async () =>
      expect(await bridge.send('/.bridge/health')).toMatchObject({ status: 503, json: { store: { status: 'down' } } }),
    );
    expect((await bridge.send('/.bridge/metrics')).text).toContain('\nsenml_bridge_store_up 0\n');
    expect(await bridge.stop()).toBe(0);
  });

  test("a replica removes a dead one's subscriptions from the CSE, and leaves a live one's", async () => {
    const cse = await startCse();
    const { originator, temp, ae } = await buildSite(cse.url, 'CAdmin');
    const config = tempFile({ cse: cse.url, originator, data: await postgresUrl(), pollMs: 20 });
    const [doomed, survivor] = await Promise.all([serveCli(['--config', config]), serveCli(['--config', config])]);
    const owner = application(cse.origin, originator);
    const subscribed = () =>
      Promise.all(
        [temp, `${ae}/humidity`].map(async (at) => (await owner.retrieve(`${at}?rcn=4`)).text.includes('m2m:sub')),
      );
    await Promise.all([openEvents(doomed.url, temp), openEvents(survivor.url, `${ae}/humidity`)]);
    await eventually(async () => expect(await subscribed()).toEqual([true, true]));

    await doomed.stop('SIGKILL');
    await eventually(async () => expect(await subscribed()).toEqual([false, true]));
    expect([await survivor.stop(), await subscribed()]).toEqual([0, [false, false]]);
  });
});
