import { once } from 'node:events';
import { WebSocketServer } from 'ws';
import { createBridge } from '../../../src/index.js';
import { startBridge } from '../../support/bridge.js';
import { closeAfterTest } from '../../support/cleanup.js';
import { buildSite } from '../../support/cse-site.js';
import { eventually } from '../../support/live.js';
import { instance, openSocket, partial, rqp } from '../../support/primitives.js';
import { withToken } from '../../support/security.js';
import { acme, startCse } from '../../support/stand-in-cse/index.js';

const connect = async (base, headers) => closeAfterTest(await openSocket(base, { headers }));

/** A stand-in CSE with a WebSocket endpoint, which creates instances and takes any other request for done. */
async function startSite() {
  const cse = await startCse();
  const site = await buildSite(cse.url, acme.admin);
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  await once(server, 'listening');
  closeAfterTest({ close: () => (server.clients.forEach((each) => each.terminate()), void server.close()) });
  const [sockets, messages] = [[], []];
  server.on('connection', (socket, { headers }) => {
    sockets.push(Object.assign(socket, { headers }));
    socket.on('message', async (text) => {
      const message = JSON.parse(text);
      messages.push(message);
      if (message.rsc || message.rqi === 'unanswered') return;
      if (message.op === 1) await site.owner.create(`/${message.to}`, message.ty, message.pc);
      socket.send(JSON.stringify({ rsc: message.op === 1 ? 2001 : 2004, rqi: message.rqi }));
    });
  });
  const settings = { cse: cse.url, cseWebSocket: `ws://127.0.0.1:${server.address().port}` };
  const socketAt = (index) => eventually(() => (expect(sockets[index]).toBeDefined(), sockets[index]));
  return { ...site, to: site.temp.slice(1), settings, sockets, socketAt, messages };
}

test('a write is relayed and empties the cache, and a partial retrieve is not relayed', async () => {
  const { settings, originator, to, messages } = await startSite();
  const bridge = await startBridge({ ...settings, cache: { maxAgeMs: 60_000 } });
  const client = await connect(bridge.urls.http, { 'X-M2M-Origin': originator });
  const latest = async () => (await client.ask(partial(`${to}/la`, ['con']))).pc['m2m:cin'].con;
  expect(await latest()).toBe('22.5');
  const request = instance(to, '23');
  expect(await client.ask({ 'm2m:rqp': request })).toEqual({ 'm2m:rsp': { rsc: 2001, rqi: request.rqi, rvi: '3' } });
  expect(await latest()).toBe('23');
  expect(messages).toEqual([{ ...request, fr: originator }]);
});

test('a notification reaches a client that has sent nothing, also after the CSE has dropped the socket', async () => {
  const { settings, originator, socketAt, messages } = await startSite();
  const client = await connect((await startBridge(settings)).urls.http, { 'X-M2M-Origin': originator });
  (await socketAt(0)).terminate();
  const socket = await socketAt(1);
  expect(socket.headers).toMatchObject({ 'x-m2m-origin': originator, 'sec-websocket-protocol': 'oneM2M.json' });

  const notification = rqp(5, originator, { pc: { 'm2m:sgn': { vrq: true } } });
  socket.send(JSON.stringify(notification));
  expect((await client.next()).body).toEqual(notification);
  client.send({ rsc: 2000, rqi: 'never asked' });
  client.send({ rsc: 2000, rqi: notification.rqi, fr: 'CAdmin', 'm2m:rqp ': {} });
  await eventually(() => expect(messages).toEqual([{ rsc: 2000, rqi: notification.rqi, fr: originator }]));
  client.close();
  await once(socket, 'close');
});

test('only what the rules allow is relayed, and never the token', async () => {
  const { settings, originator, ae, to, messages, socketAt } = await startSite();
  const app = withToken({ [to]: 'read-write' }, { originator });
  const bridge = await startBridge({ ...settings, principals: { app: app.settings } });
  const client = await connect(bridge.urls.http, app.headers);
  const removal = rqp(4, `${ae.slice(1)}/humidity`);
  expect(await client.ask(removal)).toMatchObject({ rsc: 4103 });
  expect(await client.ask(rqp(2, removal.to))).toMatchObject({ rsc: 4103 });
  const hiding = { 'm2m:rqp': instance(to, '1', { 'm2m:rqp': removal }) };
  expect(await client.ask(hiding)).toMatchObject({ 'm2m:rsp': { rsc: 4000 } });
  expect(messages).toEqual([]);

  expect(await client.ask(instance(to, '1'))).toMatchObject({ rsc: 2001 });
  expect(messages).toMatchObject([{ fr: originator }]);
  const { headers } = await socketAt(0);
  expect([headers.authorization, headers['x-m2m-origin']]).toEqual([undefined, originator]);
});

test('a request that the CSE does not answer fails, by the timeout or with the socket', async () => {
  const { settings, originator: fr, to, messages, socketAt } = await startSite();
  const bridge = await startBridge({ ...settings, limits: { upstreamTimeoutMs: 1500 } });
  const client = await connect(bridge.urls.http);
  const request = instance(to, '1', { fr, rqi: 'unanswered' });
  expect(await client.ask(request)).toMatchObject({ rsc: 4008, rqi: 'unanswered' });
  const asking = client.ask(request);
  await eventually(() => expect(messages).toHaveLength(2));
  (await socketAt(0)).terminate();
  expect(await asking).toMatchObject({ rsc: 5103 });
});

test('a reload ends the connections of a withdrawn token, and keeps the others', async () => {
  const { settings, originator, to, socketAt } = await startSite();
  const [gone, kept] = [originator, 'CAdmin'].map((each) => withToken({ '': 'read-write' }, { originator: each }));
  const config = { ...settings, httpPort: 0, coapPort: null };
  const bridge = closeAfterTest(
    await createBridge({ ...config, principals: { gone: gone.settings, kept: kept.settings } }),
  );
  const { http } = await bridge.listen();
  const first = await connect(http, gone.headers);
  const upstreamClosed = once(await socketAt(0), 'close');
  const second = await connect(http, kept.headers);

  await bridge.reload({ ...config, principals: { kept: kept.settings } });
  expect(await first.closed).toBe(1008);
  await upstreamClosed;
  expect(await second.ask(partial(to, ['mni']))).toMatchObject({ rsc: 2000 });
});
