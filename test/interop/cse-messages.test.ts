import { execFile, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import { startBridge } from '../support/bridge.js';
import { closeAfterTest } from '../support/cleanup.js';
import { buildSite } from '../support/cse-site.js';
import { describePrimitiveForms, overWebSocket } from '../support/describe-primitive-forms.js';
import { eventually } from '../support/live.js';
import { instance, openDevice, openSocket, partial, rqp } from '../support/primitives.js';

const { CSE_URL: url, CSE_ORIGINATOR: admin = 'CAdmin', MQTT_URL: broker, CSE_WS_URL: cseWebSocket } = process.env;
const describeIf = (isPossible, title, tests) =>
  isPossible ? describe(title, tests) : test.skip(title, () => undefined);
const id = `bridge-${randomBytes(4).toString('hex')}`;
const mqtt = { url: broker, id, senml: false };

async function overMqtt(_bridge, originator, format, bytes) {
  const device = await openDevice(broker, { receiver: id });
  await device.publish(device.topicOf(originator, format), bytes);
  return (await device.next().finally(device.close)).bytes;
}

async function withMosquittoClients(_bridge, originator, format, bytes) {
  const { hostname, port } = new URL(broker);
  const args = (kind) => ['-h', hostname, '-p', port, '-q', '1', '-t', `/oneM2M/${kind}/${originator}/${id}/${format}`];
  const subscriber = spawn('stdbuf', [
    '-oL',
    'mosquitto_sub',
    ...args('resp'),
    '-d',
    '-C',
    '1',
    '-W',
    '20',
    '-F',
    '=%x',
  ]);
  const exited = once(subscriber, 'exit');
  for await (const line of createInterface(subscriber.stdout)) {
    if (line.startsWith('=')) return exited.then(() => Buffer.from(line.slice(1), 'hex'));
    if (!line.startsWith('Subscribed')) continue;
    const publishing = promisify(execFile)('mosquitto_pub', [...args('req'), '-s']);
    publishing.child.stdin.end(bytes);
    await publishing;
  }
  throw new Error('mosquitto_sub has got no response');
}

describeIf(url, 'partial retrieve over WebSocket, in front of a real CSE (needs CSE_URL)', () =>
  describePrimitiveForms(() => ({ url, admin, settings: { cseWebSocket } }), overWebSocket),
);

describeIf(url && broker, 'MQTT in front of a real CSE (needs CSE_URL and MQTT_URL)', () => {
  describe('partial retrieve by MQTT 5', () =>
    describePrimitiveForms(() => ({ url, admin, settings: { mqtt } }), overMqtt));
  describe('partial retrieve by MQTT 3.1.1, from mosquitto_pub to mosquitto_sub', () =>
    describePrimitiveForms(
      () => ({ url, admin, settings: { mqtt: { ...mqtt, version: '3.1.1' } } }),
      withMosquittoClients,
    ));

  test('an AE registers, and a wrapped instance that is delivered twice is created once', async () => {
    await startBridge({ cse: url, mqtt });
    const device = closeAfterTest(await openDevice(broker, { receiver: id }));
    const [rn, fr] = [`mq${id.slice(-8)}`, `Cmq${id.slice(-8)}`];
    const ae = `${url.split('/').at(-1)}/${rn}`;
    const registration = rqp(1, url.split('/').at(-1), {
      fr,
      ty: 2,
      pc: { 'm2m:ae': { rn, api: 'Nmq', rr: false, srv: ['3'] } },
    });
    expect(await device.askOn(`/oneM2M/reg_req/credential/${id}/json`, registration)).toMatchObject({ rsc: 2001 });
    expect(await device.ask(rqp(1, ae, { fr, ty: 3, pc: { 'm2m:cnt': { rn: 'c' } } }))).toMatchObject({ rsc: 2001 });

    const wrapped = { 'm2m:rqp': { ...instance(`${ae}/c`, '7', { fr }), op: '1' } };
    const first = await device.ask(wrapped, fr);
    expect(first).toMatchObject({ 'm2m:rsp': { rsc: 2001, pc: { 'm2m:cin': { con: '7' } } } });
    expect(await device.ask(wrapped, fr)).toEqual(first);
    await eventually(async () =>
      expect((await device.ask(partial(`${ae}/c`, ['cni'], { fr }))).pc).toEqual({ 'm2m:cnt': { cni: 1 } }),
    );
    expect(await device.ask(rqp(4, ae, { fr }))).toMatchObject({ rsc: 2002 });
  });

  test('a timed pack that is published twice becomes one instance', async () => {
    const site = closeAfterTest(await buildSite(url, admin));
    await startBridge({ cse: url, mqtt: { ...mqtt, senml: { prefix: id, originator: site.originator } } });
    const device = closeAfterTest(await openDevice(broker, { receiver: id }));
    const t = Math.floor(Date.now() / 1000);
    for (const v of [5, 5, 6]) await device.publish(id + site.ae, JSON.stringify([{ n: 'empty', t: t + v, v }]));
    await eventually(async () =>
      expect(String((await site.owner.retrieve(`${site.ae}/empty/la`)).json['m2m:cin']?.con)).toBe('6'),
    );
    expect((await site.owner.retrieve(`${site.ae}/empty`)).json['m2m:cnt'].cni).toBe(2);
  });
});

describeIf(url && cseWebSocket, "the CSE's own WebSocket (needs CSE_URL and CSE_WS_URL)", () => {
  test.each(['json', 'cbor', 'xml'])('a client in %s registers, subscribes and is notified', async (format) => {
    const bridge = await startBridge({ cse: url, cseWebSocket, cache: true });
    const client = closeAfterTest(await openSocket(bridge.urls.http, { format }));
    const [base, rn] = [url.split('/').at(-1), `ws${format}${id.slice(-8)}`];
    const [ae, fr] = [`${base}/${rn}`, `C${rn}`];
    const next = async (key) => (await client.next(({ body }) => body[key])).body[key];
    const ask = (request) => (client.send({ 'm2m:rqp': { ...request, fr } }), next('m2m:rsp'));
    const create = async (to, ty, pc) => expect(await ask(rqp(1, to, { ty, pc }))).toMatchObject({ rsc: 2001 });

    await create(base, 2, { 'm2m:ae': { rn, api: 'Nws', rr: true, srv: ['3'], poa: ['ws://default'] } });
    await create(ae, 3, { 'm2m:cnt': { rn: 'c' } });
    await create(`${ae}/c`, 23, { 'm2m:sub': { nu: [fr], enc: { net: [3] } } });
    for (const con of ['one', 'two']) {
      const creating = ask(instance(`${ae}/c`, con));
      const notification = await next('m2m:rqp');
      expect(notification).toMatchObject({ op: 5, pc: { 'm2m:sgn': { nev: { rep: { 'm2m:cin': { con } } } } } });
      client.send({ 'm2m:rsp': { rsc: 2000, rqi: notification.rqi, rvi: '3' } });
      expect(await creating).toMatchObject({ rsc: 2001 });
      expect((await ask(partial(`${ae}/c/la`, ['con']))).pc).toEqual({ 'm2m:cin': { con } });
    }
    expect(await ask(rqp(4, ae))).toMatchObject({ rsc: 2002 });
  });
});
