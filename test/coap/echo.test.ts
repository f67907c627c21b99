import { encode } from '../../src/coap/datagram/packet.js';
import { METHOD, OPTION } from '../../src/coap/index.js';
import { isChallenge, withEchoOf } from '../../src/coap/message.js';
import { DEFAULT_TIMING } from '../../src/coap/settings.js';
import {
  afterTest,
  block2,
  blockOf,
  bytes,
  content,
  echo,
  FORMAT,
  gate,
  get,
  IMPATIENT,
  LOOPBACK,
  message,
  openClient,
  RawPeer,
  REGISTER,
  serve,
  serveUpdates,
} from './support.js';

const verifying = (timing = {}) => ({ verifyAddresses: true, timing });
const large = async () => content(bytes(3000));

describe('an unverified address', () => {
  test.each([
    [71, '2.05'],
    [72, '4.01'],
  ])('gets three times its packet at most: 8 bytes for %i give %s', async (length, code) => {
    const { peer } = await serve(async () => content(bytes(length)), verifying());
    expect((await peer.ask(get())).code).toBe(code);
  });

  test('is challenged in place of a long diagnostic', async () => {
    const { peer } = await serve(async () => message('4.22', bytes(200)), verifying());
    expect(isChallenge(await peer.ask(get()))).toBe(true);
  });

  test.each([
    ['a write', message(METHOD.POST, 'on')],
    ['a registration', get(REGISTER)],
    ['a block of a body', blockOf(METHOD.FETCH, bytes(3000), 0)],
    ['a later block', get(block2(1, 16))],
  ])('is challenged before %s is run', async (_, request) => {
    const { peer, requests } = await serve(large, verifying());
    expect([isChallenge(await peer.ask(request)), requests]).toEqual([true, []]);
  });

  test('gets a slow response once', async () => {
    const { opened, open } = gate();
    const { peer } = await serve(() => opened.then(() => content('late')), verifying({ ...IMPATIENT, piggybackMs: 1 }));
    peer.send(get());
    expect(await peer.next()).toMatchObject({ type: 'ACK', code: '0.00' });
    open();
    expect(await peer.next()).toMatchObject({ type: 'NON', code: '2.05' });
  });

  test("cannot draw a long request's answer with a short duplicate", async () => {
    const { peer } = await serve(async () => content(bytes(900)), verifying());
    const { code, id, token } = await peer.ask(message(METHOD.FETCH, bytes(400), FORMAT));
    expect([code, (await peer.ask(get(), { id, token })).code]).toEqual(['2.05', '4.01']);
  });

  test('is challenged by unicast in place of a large answer to a group, which still hears no errors', async () => {
    const group = '239.255.56.84';
    const options = { ...verifying({ leisureMs: 1 }), multicast: { groups: [group] } };
    const { peer, port } = await serve(async ({ payload }) => message(`${payload}`, bytes(500)), options);
    peer.socket.setMulticastInterface(LOOPBACK);
    for (const [id, code] of ['4.04', '2.05'].entries()) {
      peer.socket.send(encode({ type: 'NON', id, token: `0${id}`, message: message(METHOD.GET, code) }), port, group);
    }
    const challenge = await peer.next();
    expect([challenge.token, isChallenge(challenge), await peer.beforePong()]).toEqual(['01', true, []]);
    expect((await peer.ask(withEchoOf(challenge, message(METHOD.GET, '2.05')))).payload).toEqual(bytes(500));
  });
});

describe('an Echo value', () => {
  test('verifies its own address and port, at its own server, unchanged', async () => {
    const { peer, port } = await serve(large, verifying());
    const answer = withEchoOf(await peer.ask(get()), get());
    const value = Buffer.from(answer.options[0].value);
    value[value.length - 1] ^= 1;
    expect((await peer.ask(get({ number: OPTION.echo, value }))).code).toBe('4.01');
    expect((await (await RawPeer.open(port)).ask(answer)).code).toBe('4.01');
    peer.send(answer, {}, (await serve(large, verifying())).port);
    expect((await peer.next()).code).toBe('4.01');
    expect([(await peer.ask(answer)).code, (await peer.ask(get())).code]).toEqual(['2.05', '2.05']);
  });

  test('expires, and so does the verification', async () => {
    const now = performance.now.bind(performance);
    let skippedMs = 0;
    const clock = jest.spyOn(performance, 'now').mockImplementation(() => now() + skippedMs);
    afterTest(() => clock.mockRestore());
    const { peer } = await serve(large, verifying());
    const answer = withEchoOf(await peer.ask(get()), get());
    expect((await peer.ask(answer)).code).toBe('2.05');

    skippedMs = DEFAULT_TIMING.echoLifetimeMs + 1;
    expect((await peer.ask(answer)).code).toBe('2.05');
    // The value was too old to renew the verification.
    skippedMs = DEFAULT_TIMING.verifiedLifetimeMs + 1;
    await peer.beforePong();
    expect((await peer.ask(answer)).code).toBe('4.01');
  });

  test('runs a write once, though the challenged datagram comes again', async () => {
    const { peer, requests } = await serve(echo, verifying());
    const write = message(METHOD.POST, 'on');
    const challenge = await peer.ask(write);
    expect((await peer.ask(withEchoOf(challenge, write))).code).toBe('2.05');
    expect(await peer.ask(write, { id: challenge.id, token: challenge.token })).toEqual(challenge);
    expect(requests).toMatchObject([{ options: [] }]);
  });
});

describe('the client', () => {
  test('answers a challenge for a large body and for an observation', async () => {
    const { target, requests } = await serve(echo, verifying());
    const reply = await openClient().request({ ...target, method: METHOD.PUT, payload: bytes(5000) });
    expect([reply.payload, requests.length]).toEqual([bytes(5000), 1]);
    const notifications = openClient().observe((await serveUpdates(content('1'), verifying())).target);
    expect((await notifications.next()).value).toMatchObject({ code: '2.05', observing: true });
  });

  test('answers only once', async () => {
    const device = await RawPeer.open();
    const reply = openClient().request(device.target);
    const option = { number: OPTION.echo, value: bytes(8) };
    await device.answer(message('4.01', '', option));
    expect((await device.answer(message('4.01', '', option))).options).toEqual([option]);
    expect((await reply).code).toBe('4.01');
  });
});
