import { blockOption, getBlock } from '../../src/coap/block.js';
import { METHOD, OPTION, stringOption, uintOption } from '../../src/coap/index.js';
import {
  block2,
  bytes,
  content,
  echo,
  FORMAT,
  IMPATIENT,
  message,
  openClient,
  RawPeer,
  serve,
  serveUpdates,
  until,
} from './support.js';

const etag = (text: string) => stringOption(OPTION.etag, text);
const numbered = (text: string, sequence: number) => content(text, uintOption(OPTION.observe, sequence));
const FULL = 'x'.repeat(16);

describe('request', () => {
  test('a host name is resolved, and the reply says where it came from', async () => {
    const { port } = await serve(echo);
    expect((await openClient().request({ host: 'localhost', port })).peer).toEqual({ address: '127.0.0.1', port });
  });

  test('concurrent large FETCHes each get their own response', async () => {
    const { target } = await serve(async ({ payload }) => content(Buffer.concat([payload, bytes(3000)])));
    const client = openClient();
    const bodies = [bytes(5, 'a'), bytes(5, 'b'), bytes(3000, 'c'), bytes(3000, 'd')];
    const replies = bodies.map((payload) =>
      client.request({ ...target, method: METHOD.FETCH, options: [FORMAT], payload }),
    );
    expect((await Promise.all(replies)).map(({ payload }) => payload.subarray(0, -3000))).toEqual(bodies);
  });

  test('a lost request is retransmitted, and then given up', async () => {
    const device = await RawPeer.open();
    await expect(openClient({ timing: IMPATIENT }).request(device.target)).rejects.toMatchObject({ kind: 'timeout' });
    expect(device.inbox).toEqual(Array(1 + IMPATIENT.maxRetransmit).fill(device.inbox[0]));
  });

  test("IoTivity-lite's way: another port, option 2053, 2.05 in the middle and a separate last block", async () => {
    const [wellKnown, unicast] = [await RawPeer.open(), await RawPeer.open()];
    const reply = openClient().request({ ...wellKnown.target, method: METHOD.POST, payload: Buffer.from('body') });
    const { id, token, from } = await wellKnown.next();
    const version = uintOption(2053, 2048);
    unicast.send(message('2.04', FULL, block2(0, 16, true), version), { type: 'ACK', id, token }, from.port);
    const second = await unicast.answer(content(FULL, block2(1, 16, true)));
    expect([second.code, second.payload.length]).toEqual([METHOD.POST, 0]);
    unicast.settle('ACK', await unicast.next());
    const last = unicast.send(message('2.04', 'end', block2(2, 16)), { token }, from.port);
    expect(await unicast.next()).toMatchObject({ type: 'ACK', id: last.id });
    const payload = Buffer.from(`${FULL}${FULL}end`);
    expect(await reply).toMatchObject({
      code: '2.04',
      options: [version],
      payload,
      peer: { port: unicast.target.port },
    });
  });

  test('a changed ETag restarts a GET', async () => {
    const device = await RawPeer.open();
    const reply = openClient().request(device.target);
    await device.answer(content(FULL, block2(0, 16, true), etag('1')));
    await device.answer(content('y', block2(1, 16), etag('2')));
    expect((await device.answer(content('new'))).options).toEqual([]);
    expect(`${(await reply).payload}`).toBe('new');
  });

  test.each([
    ['a changed ETag', content('y', block2(1, 16), etag('2')), 'changed or dropped its 2.04 response'],
    ['an error', message('4.08'), 'changed or dropped its 2.04 response'],
    ['the wrong block', content('y', block2(2, 16), etag('1')), 'does not fit at byte 16'],
    ['too many bytes', content(FULL, block2(1, 16, true), etag('1')), 'limits.upstreamBodyBytes'],
  ])('%s fails a POST, which is not sent again', async (_, second, text) => {
    const device = await RawPeer.open();
    const client = openClient({ limits: { upstreamBodyBytes: 20 } });
    const outcome = client.request({ ...device.target, method: METHOD.POST }).catch((error) => error);
    await device.answer(message('2.04', FULL, block2(0, 16, true), etag('1')));
    await device.answer(second);
    expect(await outcome).toMatchObject({ kind: 'upstream', message: expect.stringContaining(text) });
    expect(device.inbox).toEqual([]);
  });

  test("the server's smaller block size is adopted, from 4.13 or from 2.31", async () => {
    const device = await RawPeer.open();
    const reply = openClient().request({ ...device.target, method: METHOD.PUT, payload: bytes(600) });
    const hint = (size: number) => blockOption(OPTION.block1, { offset: 0, size, more: true });
    await device.answer(message('4.13', '', hint(512)));
    const sent = [await device.answer(message('2.31', '', hint(256))), await device.answer(message('2.04'))];
    expect(sent.map((block) => getBlock(block, OPTION.block1))).toEqual([
      { offset: 0, size: 512, more: true },
      { offset: 512, size: 256, more: false },
    ]);
    expect((await reply).code).toBe('2.04');
  });

  test('a refusal of the body is returned', async () => {
    const { target } = await serve(echo, { limits: { coapBodyBytes: 2000 } });
    expect((await openClient().request({ ...target, method: METHOD.PUT, payload: bytes(3000) })).code).toBe('4.13');
  });

  test('close fails what is under way and what comes later', async () => {
    const [device, client] = [await RawPeer.open(), openClient()];
    const outcome = client.request(device.target).catch((error) => error);
    await device.next();
    await client.close();
    expect(await outcome).toMatchObject({ kind: 'upstream', message: 'the CoAP client is closed' });
    await expect(client.request(device.target)).rejects.toThrow('closed');
  });

  test('a signal stops a request, and a port must be one', async () => {
    const { target } = await RawPeer.open();
    await expect(openClient().request({ ...target, signal: AbortSignal.abort(new Error('stop')) })).rejects.toThrow(
      'stop',
    );
    await expect(openClient().request({ ...target, port: 0 })).rejects.toMatchObject({ kind: 'invalid' });
  });
});

describe('observe', () => {
  test('a large FETCH gets large notifications, and leaving the loop deregisters', async () => {
    const { target, push, server } = await serveUpdates(content(bytes(3000, '0')));
    const request = { ...target, method: METHOD.FETCH, options: [FORMAT], payload: bytes(3000) };
    let count = 0;
    for await (const notification of openClient().observe(request)) {
      expect(notification).toMatchObject({ observing: true, payload: bytes(3000, `${count}`) });
      if (++count === 3) break;
      push(content(bytes(3000, `${count}`)));
    }
    expect([count, server.observers]).toEqual([3, 0]);
  });

  test('a refused registration is one item that is not observing', async () => {
    const notifications = openClient().observe((await serve(echo)).target);
    expect((await notifications.next()).value).toMatchObject({ code: '2.05', observing: false });
    expect((await notifications.next()).done).toBe(true);
  });

  test('an error is the last item', async () => {
    const { target, push } = await serveUpdates(content('1'));
    const seen = [];
    for await (const { code, observing } of openClient().observe(target)) {
      seen.push(`${code} ${observing}`);
      push(message('4.04'));
    }
    expect(seen).toEqual(['2.05 true', '4.04 false']);
  });

  test.each(['abort', 'close'])('%s deregisters, whether or not the reader is waiting', async (how) => {
    const { target, server } = await serveUpdates(content('1'));
    const [client, controller] = [openClient(), new AbortController()];
    const [waiting, idle] = [0, 1].map(() => client.observe({ ...target, signal: controller.signal }));
    await Promise.all([waiting!.next(), idle!.next()]);
    const next = waiting!.next();
    if (how === 'abort') controller.abort();
    else await client.close();
    await until(() => server.observers === 0);
    expect([(await next).done, (await idle!.next()).done]).toEqual([true, true]);
  });

  async function observeDevice(first: ReturnType<typeof content>, reregisterMs?: number) {
    const device = await RawPeer.open();
    const notifications = openClient({ timing: { ackTimeoutMs: 200, reregisterMs } }).observe({
      ...device.target,
      timeoutMs: 500,
    });
    const registered = notifications.next();
    const { token, from } = await device.answer(first);
    await registered;
    const notify = async (notification: typeof first, given = token) => {
      device.send(notification, { token: given }, from.port);
      return (await device.next()).type;
    };
    return { device, token, notify, nextText: async () => `${(await notifications.next()).value?.payload}` };
  }

  test('a slow reader gets the newest notification, by its number and across the wrap', async () => {
    const { notify, nextText } = await observeDevice(numbered('first', 2 ** 24 - 3));
    await notify(numbered('older', 2 ** 24 - 2));
    await notify(numbered('newest', 1));
    await notify(numbered('overtaken', 2 ** 24 - 1));
    expect(await nextText()).toBe('newest');
  });

  test('a notification with an unknown token is rejected', async () => {
    const { notify } = await observeDevice(numbered('1', 1));
    expect([await notify(numbered('2', 2), 'ff'), await notify(numbered('2', 2))]).toEqual(['RST', 'ACK']);
  });

  test('past Max-Age it registers again, skips an unchanged state, and throws on silence', async () => {
    const brief = (text: string, sequence: number) =>
      content(text, uintOption(OPTION.observe, sequence), uintOption(OPTION.maxAge, 0));
    const { device, token, nextText } = await observeDevice(brief('same', 900), 5);
    const next = nextText();
    expect((await device.answer(brief('same', 901))).token).toBe(token);
    await device.answer(brief('after a restart', 1));
    expect(await next).toBe('after a restart');
    await expect(nextText()).rejects.toMatchObject({ kind: 'timeout' });
  });
});
