import { startBridge } from '../../support/bridge.js';
import { closeAfterTest, tempFile } from '../../support/cleanup.js';
import { eventually } from '../../support/live.js';
import { instance, openSocket, partial, rqp } from '../../support/primitives.js';
import { newAuthority, pemFiles, withToken } from '../../support/security.js';
import { startCse } from '../../support/stand-in-cse/index.js';

const TEMP = { 'm2m:cnt': { rn: 'temp', lbl: ['a'], mni: 10 } };
const start = (options = {}) => startBridge({ load: [tempFile(TEMP)], ...options });
const connect = async (bridge, options = {}) => closeAfterTest(await openSocket(bridge.urls.http, options));
const metricsOf = async (bridge) => (await bridge.send('/.bridge/metrics')).text;

describe('the handshake', () => {
  test('takes the first subprotocol that the bridge speaks, and names them if there is none', async () => {
    const bridge = await start();
    const { socket } = await connect(bridge, { protocols: ['chat', 'oneM2M.cbor', 'oneM2M.json'] });
    expect(socket.protocol).toBe('oneM2M.cbor');
    for (const protocols of [[], ['mqtt']]) {
      await expect(connect(bridge, { protocols })).rejects.toMatchObject({
        status: 400,
        detail: expect.stringContaining('oneM2M.json'),
      });
    }
  });

  test('lets in only the pages that the setting cors lists', async () => {
    const bridge = await start({ cors: ['https://app.example.com'] });
    await connect(bridge, { origin: 'https://app.example.com' });
    for (const origin of ['https://other.example.com', 'null', bridge.urls.http])
      await expect(connect(bridge, { origin })).rejects.toMatchObject({ status: 403 });
  });

  test('needs the credentials of HTTP, and binds the connection to their rules and originator', async () => {
    const reader = withToken({ temp: 'read' }, { originator: 'Creader' });
    const bridge = await start({ principals: { reader: reader.settings } });
    await expect(connect(bridge)).rejects.toMatchObject({ status: 401 });
    const asAdmin = { ...reader.headers, 'X-M2M-Origin': 'CAdmin' };
    await expect(connect(bridge, { headers: asAdmin })).rejects.toMatchObject({ status: 403 });

    const client = await connect(bridge, { headers: reader.headers });
    expect(await client.ask(partial('temp', ['mni']))).toMatchObject({ rsc: 2000 });
    expect(await client.ask(partial('temp', ['mni'], { fr: 'CAdmin' }))).toMatchObject({ rsc: 4103 });
    expect(await client.ask(rqp(3, 'temp', { pc: { 'm2m:cnt': { mni: 1 } } }))).toMatchObject({ rsc: 4103 });
  });

  test('takes a client certificate over TLS, but not from just any page', async () => {
    const authority = await newAuthority();
    const tls = pemFiles({ ...(await authority.issue('bridge')), ca: authority.cert });
    const bridge = await start({
      tls,
      cors: ['*'],
      principals: { app: { certificate: 'app', rules: { '': 'read' } } },
    });
    const own = { ...(await authority.issue('app')), ca: authority.cert };
    expect(await (await connect(bridge, own)).ask(partial('temp', ['mni']))).toMatchObject({ rsc: 2000 });
    await expect(connect(bridge, { ...own, origin: 'https://a.example' })).rejects.toMatchObject({ status: 403 });
  });

  test('leaves a request that offers another upgrade to HTTP', async () => {
    const bridge = await start();
    const headers = { Connection: 'Upgrade', Upgrade: 'h2c' };
    expect((await bridge.patch('/', [{ n: 'd/a', v: 1 }], headers)).status).toBe(204);
    expect((await bridge.get('/d', headers)).records).toEqual([{ n: 'd/a', v: 1 }]);
  });

  test('counts against the limit on connections', async () => {
    const bridge = await start({ limits: { httpConnections: 1 } });
    await connect(bridge);
    await expect(connect(bridge)).rejects.toMatchObject({ status: 503 });
  });
});

describe('a message', () => {
  test.each(['json', 'cbor'])('in %s is answered in kind, bare or wrapped', async (format) => {
    const client = await connect(await start(), { format });
    const request = rqp(2, 'temp#mni');
    const response = { rsc: 2000, rqi: request.rqi, rvi: '3', pc: { 'm2m:cnt': { mni: 10 } } };
    client.send(request);
    expect(await client.next()).toMatchObject({ body: response, isBinary: format === 'cbor' });
    expect(await client.ask({ 'm2m:rqp': { ...request, op: '2' } })).toEqual({ 'm2m:rsp': response });
  });

  test.each([
    ['{"op":2,', undefined, /JSON/],
    ['', undefined, /empty/],
    ['[]', undefined, /must be an object/],
    [Buffer.from([0x7b, 0xff, 0x7d]), undefined, /./],
    ['{"op":2,"rqi":"x"}', 'x', /"to" is missing/],
    ['{"op":9,"to":"temp","rqi":"x","rvi":{}}', 'x', /"op"/],
  ])('that cannot be read, such as %j, gets 4000 and the cause', async (message, rqi, cause) => {
    const client = await connect(await start());
    expect(await client.ask(message)).toEqual({ rsc: 4000, rqi, pc: { 'm2m:dbg': expect.stringMatching(cause) } });
    expect(await client.ask(partial('temp', ['mni']))).toMatchObject({ rsc: 2000 });
  });

  test('that is a response is never answered', async () => {
    const client = await connect(await start());
    client.send({ rsc: 2000, rqi: 'stray' });
    expect(await client.ask(partial('temp', ['mni']))).toMatchObject({ rsc: 2000, pc: { 'm2m:cnt': { mni: 10 } } });
  });

  test('over the size limit ends the connection with 1009, and the metrics name the transport', async () => {
    const bridge = await start({ limits: { messageBytes: 200 } });
    const client = await connect(bridge);
    client.send(partial('temp', Array(100).fill('mni')));
    expect(await client.closed).toBe(1009);
    expect(await metricsOf(bridge)).toContain('requests_total{transport="websocket",status="4000"} 1');
  });

  test('over the rate is refused by its identifier', async () => {
    const client = await connect(await start({ limits: { requestsPerSecond: 3 } }));
    for (let index = 0; index < 40; index++) client.send(partial('temp', ['mni'], { rqi: `q${index}` }));
    const { body } = await client.next((message) => message.body.rsc === 5000);
    expect(body).toMatchObject({
      rqi: expect.stringMatching(/^q/),
      pc: { 'm2m:dbg': expect.stringContaining('requestsPerSecond') },
    });
  });
});

describe('load', () => {
  test('requests past the limit in flight wait, and writes to one resource keep their order', async () => {
    const cse = await startCse();
    let [running, most] = [0, 0];
    const created = [];
    cse.hook(async (request, proceed) => {
      if (request.method !== 'POST') return proceed();
      most = Math.max(most, ++running);
      await new Promise((resolve) => setTimeout(resolve, 20 - (created.length % 4) * 5));
      running--;
      created.push(request.content['m2m:cin'].con);
      return { rsc: 2001 };
    });
    const client = await connect(await startBridge({ cse: cse.url, limits: { messagesInFlight: 3 } }));
    const numbers = [...Array(12).keys()];
    for (const con of numbers) client.send(instance('cse-in/same', con, { fr: 'CAdmin' }));
    for (const con of numbers) client.send(instance(`cse-in/c${con}`, 'other', { fr: 'CAdmin' }));
    await eventually(() => expect(client.unread).toHaveLength(24));
    expect(created.filter((con) => con !== 'other')).toEqual(numbers);
    expect(most).toBeLessThanOrEqual(3);
  });

  test('a client that does not read is not answered further, and is dropped', async () => {
    const big = { 'm2m:cnt': { rn: 'big', lbl: ['x'.repeat(2 ** 19)] } };
    const bridge = await start({ load: [tempFile(big)], limits: { messagesInFlight: 2, httpTimeoutMs: 500 } });
    const client = await connect(bridge);
    client.socket.pause();
    for (let index = 0; index < 400; index++) client.send(partial('big', ['lbl']));
    await eventually(async () => expect(await metricsOf(bridge)).toContain('transport="websocket",status="4008"'));
    const [, answered] = /transport="websocket",status="2000"} (\d+)/.exec(await metricsOf(bridge));
    expect(Number(answered)).toBeLessThan(100);
  });

  test('at shutdown, a request in flight is answered before the connection closes', async () => {
    const cse = await startCse();
    const bridge = await startBridge({ cse: cse.url });
    const client = await connect(bridge);
    let closing;
    cse.hook((request, proceed) =>
      request.method === 'POST' ? ((closing = bridge.close()), { rsc: 2001 }) : proceed(),
    );
    expect(await client.ask(instance('cse-in/c', '1', { fr: 'CAdmin' }))).toMatchObject({ rsc: 2001 });
    expect(await client.closed).toBe(1001);
    await closing;
  });
});
