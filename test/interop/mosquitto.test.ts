import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { MOSQUITTO, openBroker } from '../../soak/support/broker.js';
import { createBridge } from '../../src/index.js';
import { encodePack } from '../../src/senml/index.js';
import { startBridge } from '../support/bridge.js';
import { closeAfterTest, tempDirectory, tempFile } from '../support/cleanup.js';
import { serveCli } from '../support/cli.js';
import { describePrimitiveForms } from '../support/describe-primitive-forms.js';
import { eventually } from '../support/live.js';
import { instance, openDevice, partial, rqp } from '../support/primitives.js';
import { describePostgres, postgresUrl } from '../support/postgres.js';
import { newAuthority, pemFiles } from '../support/security.js';
import { acme, DROP, openCse, startCse } from '../support/stand-in-cse/index.js';

const T = 1_700_000_000;
const TEMP = { 'm2m:cnt': { rn: 'temp', lbl: ['a'], mni: 10 } };
const update = (mni, more = {}) => rqp(3, 'temp', { pc: { 'm2m:cnt': { mni } }, ...more });
const pack = (v, t = T + v) => JSON.stringify([{ n: 'a', t, v }]);
const startBroker = async (settings) => closeAfterTest(await openBroker(settings));
const startDevice = async (url, options) => closeAfterTest(await openDevice(url, options));
const healthOf = async (bridge) => (await bridge.send('/.bridge/health')).json.transports.mqtt;
const stored = (bridge, path, values) =>
  eventually(async () => expect((await bridge.get(path)).records?.map(({ v }) => v)).toEqual(values));

async function start({ mqtt = {}, ...settings } = {}, brokerSettings = []) {
  const broker = await startBroker(brokerSettings);
  const config = { load: [tempFile(TEMP)], ...settings, mqtt: { url: broker.url, ...mqtt } };
  return { broker, config, bridge: await startBridge(config), device: await startDevice(broker.url) };
}

/** A stand-in CSE that takes any CREATE, and notes its `con`. */
async function startCountingCse() {
  const cse = await startCse();
  const created = [];
  cse.hook((request, proceed) =>
    request.method === 'POST'
      ? { rsc: 2001, pc: { 'm2m:cin': { st: created.push(request.content['m2m:cin']?.con) } } }
      : proceed(),
  );
  return { ...cse, created };
}

/** Passes connections on to a broker. `onData(bytes, socket)` sees what a client sends, and returns true to swallow it. */
async function startRelay(broker, onData) {
  const sockets = [];
  const server = createServer((socket) => {
    const upstream = connect(broker.port, '127.0.0.1');
    for (const [each, other] of [
      [socket, upstream],
      [upstream, socket],
    ])
      each.on('error', () => undefined).on('close', () => other.destroy());
    sockets.push(socket.on('data', (bytes) => onData(bytes, socket) || upstream.write(bytes)));
    upstream.pipe(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  closeAfterTest({ close: () => (sockets.forEach((each) => each.destroy()), void server.close()) });
  return `mqtt://127.0.0.1:${server.address().port}`;
}

(MOSQUITTO ? describe : describe.skip)('with mosquitto as the broker', () => {
  describe('partial retrieve in front of a stand-in CSE', () => {
    let broker, device;
    beforeAll(async () => (device = await openDevice((broker = await openBroker()).url)));
    afterAll(() => device.close().then(broker.close));
    describePrimitiveForms(
      async () => ({ ...(await openCse(acme)), admin: acme.admin, settings: { mqtt: broker.url } }),
      async (_bridge, originator, format, bytes) => {
        await device.publish(device.topicOf(originator, format), bytes);
        return (await device.next()).bytes;
      },
    );
  });

  describe.each(['3.1.1', '5'])('MQTT %s', (version) => {
    test('a request is answered in kind, with its own QoS', async () => {
      const { device } = await start({ mqtt: { version } });
      const request = rqp(2, 'temp#mni', { fr: '/id-in/Cdev' });
      const body = { rsc: 2000, rqi: request.rqi, rvi: '3', pc: { 'm2m:cnt': { mni: 10 } } };
      for (const qos of [0, 1]) {
        await device.publish(device.topicOf('id-in:Cdev'), request, { qos });
        expect(await device.next()).toMatchObject({ topic: '/oneM2M/resp/id-in:Cdev/senml-bridge/json', body, qos });
      }
      expect(await device.askOn('/oneM2M/req/id-in:Cdev/senml-bridge', { 'm2m:rqp': request })).toEqual({
        'm2m:rsp': body,
      });
    });

    test('what arrives while the bridge is away is taken when it is back, but no retained request', async () => {
      const { bridge, device, config } = await start({ mqtt: { version }, data: tempDirectory() });
      await bridge.close();
      for (let v = 0; v < 50; v++) await device.publish('senml/plant/d', pack(v));
      await device.publish(device.topicOf('Cdev'), update(5));
      const again = await startBridge(config);
      await stored(again, '/plant/d', [...Array(50).keys()]);
      expect((await device.next()).body).toMatchObject({ rsc: 2004 });

      await device.publish('/oneM2M/req/Cdev/other/json', update(1), { retain: true });
      await startBridge({ ...config, data: undefined, mqtt: { ...config.mqtt, id: 'other' } });
      const asker = await startDevice(config.mqtt.url, { receiver: 'other' });
      expect((await asker.ask(partial('temp', ['mni']))).pc).toEqual({ 'm2m:cnt': { mni: 10 } });
    });

    test('replicas share requests and packs, also if one of them was once alone', async () => {
      const { bridge, device, config } = await start({ mqtt: { version, clientId: 'a' } });
      await bridge.close();
      const replica = (clientId) => startBridge({ ...config, mqtt: { ...config.mqtt, shared: true, clientId } });
      const replicas = [await replica('a'), await replica('b')];
      for (let v = 0; v < 10; v++) {
        await device.publish('senml/plant/d', pack(v));
        await device.ask(partial('temp', ['mni']));
      }
      const countsOf = async (each) =>
        [...(await each.send('/.bridge/metrics')).text.matchAll(/transport="mqtt",status="\d+"} (\d+)/g)].map(
          ([, n]) => n,
        );
      await eventually(async () =>
        expect((await Promise.all(replicas.map(countsOf))).flat()).toEqual(['5', '5', '5', '5']),
      );
    });
  });

  describe('requests', () => {
    test.each([
      ['req/Cdev/senml-bridge/json', '{"op":', 4000, /JSON/],
      ['req/Cdev/senml-bridge/json', '{"op":2,"rqi":"x"}', 4000, /"to" is missing/],
      ['req/Cdev/senml-bridge/cbor', '{}', 4000, /CBOR/],
      ['req/Cdev/senml-bridge/yaml', update(1), 4000, /not in "yaml"/],
      ['req//senml-bridge/json', update(1), 4000, /no originator/],
      ['req/Cdev/senml-bridge/json', update(1, { padding: 'x'.repeat(500) }), 4000, /messageBytes/],
      ['req/Cdev/senml-bridge/json', update(1, { fr: 'CAdmin' }), 4103, /not the topic's originator/],
      ['req/Cdev/senml-bridge/json', update(1, { rqet: '20200101T000000' }), 4008, /Expiration/],
      ['reg_req/any/senml-bridge/json', update(1, { fr: 'CAdmin' }), 4103, /reg_req takes only/],
    ])('bad input on %s is refused with its cause (%#)', async (topic, message, rsc, cause) => {
      const { device } = await start({ limits: { messageBytes: 400 } });
      const pc = { 'm2m:dbg': expect.stringMatching(cause) };
      expect(await device.askOn(`/oneM2M/${topic}`, message)).toMatchObject({ rsc, pc });
      expect((await device.ask(partial('temp', ['mni']))).pc).toEqual({ 'm2m:cnt': { mni: 10 } });
    });

    test('one that is delivered twice runs once, also across a restart, and one with no From is the topic’s', async () => {
      const cse = await startCountingCse();
      const { bridge, device, config } = await start({ cse: cse.url, load: [], data: tempDirectory() });
      const request = instance('cse-in/c', 'x');
      const [first, second] = await Promise.all([device.ask(request), device.ask(request)]);
      await bridge.close();
      await startBridge(config);
      expect([second, await device.ask(request)]).toEqual([first, first]);
      await device.ask({ ...request, pc: { 'm2m:cin': { con: 'y' } } });
      expect([first.rsc, cse.created, cse.requests.at(-1).originator]).toEqual([2001, ['x', 'y'], 'Cdev']);
    });

    describePostgres('with two live replicas', () => {
      test('one that is delivered to both runs once', async () => {
        const cse = await startCountingCse();
        const mqtt = { shared: true, clientId: 'a' };
        const { bridge, device, config } = await start({ cse: cse.url, load: [], mqtt, data: await postgresUrl() });
        const other = await startBridge({ ...config, mqtt: { ...config.mqtt, clientId: 'b' } });
        for (let con = 0; con < 5; con++) {
          const request = instance('cse-in/c', con);
          const [first, second] = await Promise.all([device.ask(request), device.ask(request)]);
          expect([first.rsc, second]).toEqual([2001, first]);
        }
        expect(cse.created).toEqual([0, 1, 2, 3, 4]);
        for (const replica of [bridge, other])
          expect((await replica.send('/.bridge/metrics')).text).toContain('"mqtt",status="2001"} 5');
      });
    });

    test('a write that undoes a later one is new, whatever its identifier', async () => {
      const { device } = await start();
      const [on, off] = [update(1), update(0)];
      for (const request of [on, off, on, off]) {
        await device.ask(request);
        expect((await device.ask(partial('temp', ['mni']))).pc).toEqual(request.pc);
      }
    });

    test('a device with a constant identifier loses no instance that equals the one before', async () => {
      const cse = await startCountingCse();
      const { device } = await start({ cse: cse.url, load: [] });
      const values = ['on', 'off', 'on', 'on', 'on'];
      for (const con of values) await device.ask(instance('cse-in/c', con, { rqi: '12345' }));
      expect(cse.created).toEqual(values);
    });

    test('one with no From acts as anonymous where the topics are not trusted', async () => {
      const { device } = await start({ principals: { anonymous: { rules: { temp: 'read' } } } });
      const requests = [partial('temp', ['mni']), update(1), partial('temp', ['mni'], { fr: 'Cdev' })];
      for (const [index, rsc] of [2000, 4103, 4103].entries())
        expect(await device.ask(requests[index])).toMatchObject({ rsc });
    });

    test('they act as principals only if the topics are trusted, which a reload can change', async () => {
      const broker = await startBroker();
      const principals = {
        reader: { originator: 'Creader', rules: { temp: 'read' } },
        writer: { originator: 'Cwriter', rules: { temp: 'read-write' } },
      };
      const config = { httpPort: 0, coapPort: null, load: [tempFile(TEMP)], principals };
      const bridge = closeAfterTest(await createBridge({ ...config, mqtt: { url: broker.url, trustTopics: true } }));
      await bridge.listen();
      const device = await startDevice(broker.url);
      const statusAs = async (originator) => (await device.ask(update(1), originator)).rsc;
      expect([await statusAs('Cwriter'), await statusAs('Creader'), await statusAs('Cother')]).toEqual([
        2004, 4103, 4106,
      ]);

      const writer = { ...principals.writer, token: { file: tempFile('0123456789abcdef') } };
      expect(await bridge.reload({ ...config, principals: { writer }, mqtt: { url: broker.url } })).toEqual([]);
      const pc = { 'm2m:dbg': expect.stringContaining('mqtt.trustTopics') };
      expect(await device.ask(update(2), 'Cwriter')).toMatchObject({ rsc: 4106, pc });
    });

    test('no more than the limit are in flight, and none is lost', async () => {
      const cse = await startCountingCse();
      let [running, most] = [0, 0];
      cse.hook(async (_, proceed) => {
        most = Math.max(most, ++running);
        await new Promise((resolve) => setTimeout(resolve, 10));
        running--;
        return proceed();
      });
      const { device } = await start({ cse: cse.url, load: [], limits: { messagesInFlight: 3 } });
      await device.ask(instance('cse-in/first', 0));
      most = 0;
      for (let index = 0; index < 60; index++)
        void device.publish(device.topicOf('Cdev'), instance(`cse-in/c${index}`, index), { qos: index % 2 });
      await eventually(() => expect(device.unread).toHaveLength(60));
      expect(most).toBeLessThanOrEqual(3);
    });

    test('a response that the broker would not take is replaced by a refusal', async () => {
      const big = { 'm2m:cnt': { rn: 'big', lbl: ['x'.repeat(2000)] } };
      const { device } = await start({ load: [tempFile(big)] }, ['max_packet_size 1000']);
      const pc = { 'm2m:dbg': expect.stringContaining("the broker's limit of 1000 bytes") };
      expect(await device.ask(partial('big', ['lbl']))).toMatchObject({ rsc: 4000, pc });
    });
  });

  describe('packs', () => {
    test('they are taken in each format, under the configured prefix and as the configured principal', async () => {
      const principals = { anonymous: { rules: { '': 'read' } }, meter: { rules: { plant: 'write' } } };
      const { bridge, device } = await start({
        principals,
        mqtt: { senml: { prefix: 'site/in', principal: 'meter' } },
      });
      await device.client.subscribeAsync('site/in-errors/#');
      for (const [v, format] of ['json', 'cbor', 'xml'].entries())
        await device.publish('site/in/plant/d', encodePack([{ n: 'a', t: T + v, v }], format));
      await stored(bridge, '/plant/d', [0, 1, 2]);
      await device.publish('site/in/office/d', pack(1));
      expect(await device.next()).toMatchObject({ topic: 'site/in-errors/office/d', body: { status: 403 } });
    });

    test.each([
      ['plant/d', '[{"n":', 400, /JSON/],
      ['plant/d', '', 400, /empty/],
      ['plant/d', pack(9, T + 1), 409, /another value/],
      ['plant/d', `[${' '.repeat(500)}]`, 413, /messageBytes/],
      ['.bridge/primitive', JSON.stringify(update(1)), 405, /takes no readings/],
    ])(
      'one on %s that can never be taken is reported, and the next is stored (%#)',
      async (target, bad, status, cause) => {
        const { bridge, device } = await start({ limits: { messageBytes: 400, messagesInFlight: 1 } });
        const topic = `senml/${target}`;
        await device.publish('senml/plant/d', pack(1));
        await device.publish(topic, bad);
        await device.publish('senml/plant/d', pack(2));
        const body = { topic, status, detail: expect.stringMatching(cause) };
        expect(await device.next()).toMatchObject({ topic: `senml-errors/${target}`, body });
        await stored(bridge, '/plant/d', [1, 2]);
      },
    );

    test('one that waits for the CSE stays with the broker over a restart, and holds up no request', async () => {
      const cse = await startCse();
      const { bridge, device, config } = await start({ cse: cse.url, originator: acme.admin });
      await device.ask(rqp(1, 'cse-in', { fr: acme.admin, ty: 3, pc: { 'm2m:cnt': { rn: 'a' } } }));
      let isDown = true;
      cse.hook((_, proceed) => (isDown ? DROP : proceed()));
      await device.publish('senml/cse-in', pack(7));
      await eventually(async () =>
        expect((await bridge.send('/.bridge/metrics')).text).toContain('"mqtt",status="502"'),
      );
      expect(await device.ask(partial('temp', ['mni']))).toMatchObject({ rsc: 2000 });
      await bridge.close();

      isDown = false;
      await startBridge(config);
      await eventually(async () => {
        const { pc } = await device.ask(partial('cse-in/a/la', ['con'], { fr: acme.admin }));
        expect(String(pc['m2m:cin']?.con)).toBe('7');
      });
      expect(device.unread).toEqual([]);
    });

    test('one that waits for its turn while the connection is lost is taken once', async () => {
      const [broker, cse] = [await startBroker(), await startCse()];
      const sockets = [];
      const url = await startRelay(broker, (bytes, from) => {
        if (bytes.includes('senml-bridge:senml')) sockets.push(from);
      });
      const settings = { cse: cse.url, originator: acme.admin, limits: { messagesInFlight: 1 } };
      const bridge = await startBridge({ ...settings, mqtt: { url, version: '3.1.1' } });
      const device = await startDevice(broker.url);
      await device.ask(rqp(1, 'cse-in', { fr: acme.admin, ty: 3, pc: { 'm2m:cnt': { rn: 'a' } } }));
      let isDown = true;
      cse.hook((_, proceed) => (isDown ? DROP : proceed()));
      const failures = async () =>
        Number(/"mqtt",status="502"} (\d+)/.exec((await bridge.send('/.bridge/metrics')).text)?.[1] ?? 0);
      const twoMoreAttempts = async () => {
        const before = await failures();
        await eventually(async () => expect(await failures()).toBeGreaterThan(before + 1));
      };
      await device.publish('senml/cse-in', pack(7));
      await device.publish('senml/plant/d', JSON.stringify([{ n: 'a', v: 1 }]));
      await twoMoreAttempts();
      sockets[0].resetAndDestroy();
      await eventually(() => expect(sockets).toHaveLength(2));
      await twoMoreAttempts();
      isDown = false;
      await device.publish('senml/plant/d', JSON.stringify([{ n: 'a', v: 2 }]));
      await eventually(async () => expect((await bridge.engine.read('plant/d')).map(({ v }) => v)).toEqual([1, 2]));
    });

    test('those over the rate wait, in order', async () => {
      const { bridge, device } = await start({ limits: { requestsPerSecond: 20 } });
      for (let v = 0; v < 30; v++) await device.publish('senml/plant/d', JSON.stringify([{ n: 'a', v }]));
      await eventually(async () =>
        expect((await bridge.engine.read('plant/d')).map(({ v }) => v)).toEqual([...Array(30).keys()]),
      );
    });
  });

  describe('the connection', () => {
    test('health follows the broker, and the bridge is back after its restart', async () => {
      const { broker, bridge } = await start();
      expect(await healthOf(bridge)).toEqual({ status: 'ok' });
      await broker.stop();
      await eventually(async () => expect(await healthOf(bridge)).toMatchObject({ status: 'down' }));
      await broker.start();
      await eventually(async () => expect(await healthOf(bridge)).toEqual({ status: 'ok' }));
      expect(await (await startDevice(broker.url)).ask(partial('temp', ['mni']))).toMatchObject({ rsc: 2000 });
    });

    test('it is over TLS with a password, and a reload brings the right one', async () => {
      const authority = await newAuthority();
      const { cert, key, ca } = pemFiles({ ...(await authority.issue('broker')), ca: authority.cert });
      const passwords = tempFile('');
      execFileSync('mosquitto_passwd', ['-b', passwords, 'bridge', 'right one']);
      const broker = await startBroker([`certfile ${cert}`, `keyfile ${key}`, `password_file ${passwords}`]);
      const url = broker.url.replace('mqtt:', 'mqtts:');
      const configWith = (password) => ({
        ...{ httpPort: 0, coapPort: null },
        mqtt: { url, username: 'bridge', password: { file: tempFile(`${password}\r\n`) }, tls: { ca } },
      });
      const bridge = closeAfterTest(await createBridge(configWith('wrong')));
      const { http } = await bridge.listen();
      const health = async () => (await (await fetch(`${http}/.bridge/health`)).json()).transports.mqtt;
      await eventually(async () => expect((await health()).reason).toMatch(/Not authorized/));
      expect(await bridge.reload(configWith('right one'))).toEqual([]);
      await eventually(async () => expect(await health()).toEqual({ status: 'ok' }));

      const distrusting = await startBridge({ mqtt: url });
      await eventually(async () => expect((await healthOf(distrusting)).reason).toMatch(/certificate/));
    });

    test('it falls back on 3.1.1 where the broker refuses 5', async () => {
      const broker = await startBroker();
      const isConnect5 = (bytes) => bytes[0] === 0x10 && bytes.includes('MQTT\x05');
      const mqtt = await startRelay(
        broker,
        (bytes, socket) => isConnect5(bytes) && socket.end(Buffer.from([0x20, 2, 0, 1])),
      );
      await startBridge({ mqtt, load: [tempFile(TEMP)] });
      expect(await (await startDevice(broker.url)).ask(partial('temp', ['mni']))).toMatchObject({ rsc: 2000 });
    });

    test('the log names the transport, a dropped pack, a retained request, and an ID that is the CSE’s', async () => {
      const [broker, cse] = [await startBroker(), await startCse()];
      const config = tempFile({
        cse: cse.url,
        originator: acme.admin,
        mqtt: { url: 'mqtt://127.0.0.1:1', id: 'id-in' },
      });
      const { output } = await serveCli(['--config', config, '--mqtt', broker.url]);
      const device = await startDevice(broker.url, { receiver: 'id-in' });
      await device.publish('senml/plant/d', '[');
      await device.publish(device.topicOf('Cdev'), update(1), { retain: true });
      await device.ask(rqp(2, 'cse-in#rn', { fr: acme.admin, rqi: 'logged' }));
      const lines = [
        /"requestId":"logged","transport":"mqtt","method":"RETRIEVE","path":"cse-in","status":2000/,
        /a pack on \\"senml\/plant\/d\\" is dropped/,
        /a retained request is not run/,
        /as is a CSE's ID/,
      ];
      await eventually(() => lines.forEach((line) => expect(output.stderr).toMatch(line)));
    });
  });
});
