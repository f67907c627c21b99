import { execFileSync } from 'node:child_process';
import { createDecipheriv, createHmac } from 'node:crypto';
import { join } from 'node:path';
import { BridgeError } from '../../src/base/error.js';
import { CoapServer, METHOD } from '../../src/coap/index.js';
import { ROOT } from '../support/package.js';
import { newAuthority } from '../support/security.js';
import { startRelay } from './relay.js';
import { bytes, content, echo, FORMAT, LOOPBACK, openClient, serve, serveUpdates, until } from './support.js';

const keyOf = (name) => ({ identity: Buffer.from(name), key: bytes(16, name) });
const [ALICE, BOB] = [keyOf('alice'), keyOf('bob')];
const PSKS = [
  { name: 'a', ...ALICE },
  { name: 'b', ...BOB },
];
const HELLO = { method: METHOD.POST, payload: Buffer.from('hello') };
const HANDSHAKE = 22;
const HELLO_VERIFY_REQUEST = 3;

let authority, ca, serverPems, clientPems;
beforeAll(async () => {
  authority = await newAuthority();
  [ca, serverPems, clientPems] = [authority.cert, await authority.issue('bridge'), await authority.issue('panel')];
});

/** A server that takes both kinds of credential. `target` is its DTLS port. */
async function secure(served, settings = {}) {
  const { port } = await served.server.listenForDtls(LOOPBACK, 0, {
    psks: PSKS,
    ca,
    ...serverPems,
    maxSessions: 100,
    ...settings,
  });
  return { ...served, port, target: { host: LOOPBACK, port } };
}
const start = async (options = {}, settings = {}) => secure(await serve(echo, options), settings);
const clientOf = (dtls, timing = {}) => openClient({ dtls, timing });
const expectEcho = async (client, target) =>
  expect(await client.request({ ...target, ...HELLO })).toMatchObject({ code: '2.05', payload: HELLO.payload });

describe('a handshake', () => {
  test.each([
    ['PSK-AES128-CCM8', { psk: 'a' }],
    ['PSK-AES128-GCM-SHA256', { psk: 'a' }],
    ['ECDHE-PSK-AES128-CBC-SHA256', { psk: 'a' }],
    ['ECDHE-PSK-CHACHA20-POLY1305', { psk: 'a' }],
    ['ECDHE-ECDSA-AES128-CCM8', { certificate: 'panel' }],
    ['ECDHE-ECDSA-AES128-GCM-SHA256', { certificate: 'panel' }],
  ])('with %s proves the client, and no damage to a record ends its session', async (cipher, dtls) => {
    const { port, requests } = await start({ verifyAddresses: true });
    const relay = await startRelay(port);
    const client = clientOf({ psk: ALICE, ca, ...clientPems, ciphers: [cipher] });
    const session = await client.session(relay.target);
    await expectEcho(client, relay.target);
    expect([session.cipher, requests[0].dtls]).toEqual([cipher, dtls]);
    expect(Buffer.concat([...relay.seen.up, ...relay.seen.down]).includes('hello')).toBe(false);

    for (const direction of ['up', 'down'] as const) {
      const record = relay.seen[direction].at(-1)!;
      for (let at = 0; at < record.length; at++) {
        // A sequence number that has not been seen, or the record would be dropped as a replay.
        const fresh = Buffer.from(record).fill(1, 9, 10);
        const cut = Buffer.from(fresh.subarray(0, at));
        if (at >= 13) cut.writeUInt16BE(at - 13, 11);
        fresh[at] ^= 1 << (at % 8);
        for (const each of [record, cut, fresh]) relay.send(each, direction);
        if (at % 16 === 15) await expectEcho(client, relay.target);
      }
      // A fatal alert in the clear.
      relay.send(Buffer.from('15fefd000000000000ffff00020228', 'hex'), direction);
    }
    await expectEcho(client, relay.target);
    expect(await client.session(relay.target)).toBe(session);
  });

  test('takes an identity of 16 raw bytes, and gives what an owner key is derived from', async () => {
    const psk = { identity: Buffer.from('fffec32880a0e1f2838485868788898a', 'hex'), key: bytes(16) };
    const { port, requests } = await start({}, { psks: [{ name: 'owner', ...psk }] });
    const relay = await startRelay(port);
    const client = clientOf({ psk, ciphers: ['PSK-AES128-GCM-SHA256'] });
    await expectEcho(client, relay.target);
    expect(requests[0].dtls).toEqual({ psk: 'owner' });

    // The request's record opens with the key block of RFC 5246, 6.3.
    const { masterSecret, clientRandom, serverRandom } = await client.session(relay.target);
    const mac = (...parts) => createHmac('sha256', masterSecret).update(Buffer.concat(parts)).digest();
    const seed = Buffer.concat([Buffer.from('key expansion'), serverRandom, clientRandom]);
    const block = Buffer.concat([mac(mac(seed), seed), mac(mac(mac(seed)), seed)]);
    const record = relay.seen.up.at(-1)!;
    const nonce = Buffer.concat([block.subarray(32, 36), record.subarray(13, 21)]);
    const plaintext = createDecipheriv('aes-128-gcm', block.subarray(0, 16), nonce).update(record.subarray(21, -16));
    expect(plaintext.subarray(-5)).toEqual(HELLO.payload);
  });

  test('never uses settings that a simultaneous one has replaced, and so freed', async () => {
    const servers = await Promise.all([start(), start()]);
    const client = clientOf(() => ({ psk: ALICE }));
    await Promise.all(servers.map(({ target }) => expectEcho(client, target)));
  });

  test('leaves a client with no certificate nameless', async () => {
    const { target, requests } = await start();
    await expectEcho(clientOf({ ca }), target);
    expect(requests[0].dtls).toEqual({});
  });

  test('begins with a cookie, in a datagram smaller than the hello, and good for one address', async () => {
    const { port } = await start();
    const [relay, elsewhere] = [await startRelay(port), await startRelay(port, () => undefined)];
    await clientOf({ psk: ALICE }).session(relay.target);
    elsewhere.send(relay.seen.up[1], 'up');
    await until(() => elsewhere.seen.down.length > 0);
    for (const [answer] of [relay.seen.down, elsewhere.seen.down]) {
      expect([answer[0], answer[13]]).toEqual([HANDSHAKE, HELLO_VERIFY_REQUEST]);
      expect(answer.length).toBeLessThan(relay.seen.up[0].length);
    }
  });

  test.each([0, 1, 2, 3, 4, 5])('survives the loss of its datagram %d', async (lost) => {
    const timing = { ackTimeoutMs: 60 };
    const { port } = await start({ timing });
    let count = 0;
    const relay = await startRelay(port, (datagram, _, deliver) => count++ === lost || deliver(datagram));
    await expectEcho(clientOf({ ca, ...clientPems }, timing), relay.target);
  });
});

describe('a handshake that fails names its cause, and the server goes on', () => {
  async function expectFailure(dtls, clientSays, serverSays, settings = {}, host = LOOPBACK) {
    const { target, refusals, requests } = await start({}, settings);
    await expect(clientOf(dtls).request({ ...target, host })).rejects.toThrow(clientSays);
    if (serverSays) await until(() => refusals.some(({ reason }) => reason.includes(serverSays)));
    expect(requests).toEqual([]);
    await expectEcho(clientOf({ psk: BOB }), target);
  }
  const expired = { notBeforeDate: new Date('2020-01-01'), notAfterDate: new Date('2021-01-01') };

  test('a wrong key', async () => {
    const { port, refusals } = await start({}, { maxSessions: 4 });
    const relay = await startRelay(port);
    const deadline = new AbortController();
    const failed = clientOf({ psk: { ...ALICE, key: BOB.key } }).request({ ...relay.target, signal: deadline.signal });
    await until(() => relay.seen.up.some((datagram) => datagram.includes('alice')));
    deadline.abort(new BridgeError('timeout', 'too late'));
    await expect(failed).rejects.toThrow('which is how a server treats a wrong pre-shared key');
    await expectEcho(clientOf({ psk: ALICE }), { host: LOOPBACK, port });
    expect(refusals[0].reason).toContain('the DTLS handshake of "alice" failed: its key is probably wrong');
  });

  test('an unknown identity', () =>
    expectFailure({ psk: keyOf('eve') }, 'unknown psk identity', '"eve" failed: no pre-shared key has that identity'));

  test('no suite in common', () =>
    expectFailure({ psk: ALICE, ciphers: ['PSK-AES256-CCM'] }, 'handshake failure', 'no shared cipher'));

  test("a client's expired certificate", async () =>
    expectFailure({ ca, ...(await authority.issue('panel', expired)) }, 'certificate expired', 'has expired'));

  test("a client's weak key", async () => {
    const issuer = await newAuthority('other', { keyType: 'rsa', keySize: 2048 });
    const weak = await issuer.issue('panel', { keyType: 'rsa', keySize: 1024 });
    await expectFailure({ ca, ...weak }, 'bad certificate', 'key too weak', { ca: issuer.cert });
  });

  test("a client's certificate from another authority", async () =>
    expectFailure({ ca, ...(await (await newAuthority('other')).issue('panel')) }, 'unknown ca', 'is refused'));

  test("a server's expired certificate", async () =>
    expectFailure({ ca }, 'certificate has expired', 'certificate expired', await authority.issue('bridge', expired)));

  test("a server's certificate from another authority", async () =>
    expectFailure({ ca: (await newAuthority('other')).cert }, 'its certificate is refused', 'unknown ca'));

  test("a server's certificate for another host", () =>
    expectFailure({ ca }, 'its certificate is not for "localhost"', undefined, {}, 'localhost'));

  test("the caller's own check of the server", () =>
    expectFailure(
      { ca, checkServer: ({ subject }) => `${subject} is a stranger` },
      'CN=bridge is a stranger',
      undefined,
    ));

  test('a closed port', async () => {
    const { server, target } = await start();
    await server.close();
    await expect(clientOf({ psk: ALICE }).request(target)).rejects.toThrow('nothing listens on that port');
  });
});

describe('a session', () => {
  test('carries large bodies both ways', async () => {
    const { target } = await start();
    const payload = bytes(20_000);
    const reply = await clientOf({ psk: ALICE }).request({
      ...target,
      method: METHOD.FETCH,
      options: [FORMAT],
      payload,
    });
    expect(reply.payload).toEqual(payload);
  });

  test('gives way to a new one from the same port, but not to a replayed hello', async () => {
    const { port, requests } = await start();
    const relay = await startRelay(port);
    await expectEcho(clientOf({ psk: ALICE }), relay.target);
    const recorded = relay.seen.up.slice(0, 2);
    const bob = clientOf({ psk: BOB });
    const session = await bob.session(relay.target);
    for (const hello of recorded) relay.send(hello, 'up');
    await expectEcho(bob, relay.target);
    expect(requests.map(({ dtls }) => dtls!.psk)).toEqual(['a', 'b']);
    expect(session.closed.aborted).toBe(false);
  });

  test('expires when idle, and the client makes another', async () => {
    const { target } = await start({ timing: { sessionLifetimeMs: 500 } });
    const client = clientOf({ psk: ALICE });
    const { closed } = await client.session(target);
    await until(() => closed.aborted);
    expect(closed.reason.message).toContain('has ended: the peer closed it');
    await expectEcho(client, target);
  });

  test('is pushed out of a full table only by a client that holds no more', async () => {
    const { target } = await start({}, { maxSessions: 3 });
    const sessions = [];
    for (const psk of [BOB, ALICE, ALICE, ALICE, ALICE]) sessions.push(await clientOf({ psk }).session(target));
    await until(() => sessions[2].closed.aborted);
    expect(sessions.map(({ closed }) => closed.aborted)).toEqual([false, true, true, false, false]);
  });

  test('is given up when a server has forgotten it', async () => {
    const relay = await startRelay((await start()).port);
    const client = clientOf({ psk: ALICE });
    await expectEcho(client, relay.target);
    relay.serverPort = (await start()).port;
    await expect(client.request({ ...relay.target, timeoutMs: 50 })).rejects.toMatchObject({ kind: 'timeout' });
    await expectEcho(client, relay.target);
  });

  test('takes its observations with it, which its client registers again', async () => {
    const { server, target, requests, push } = await secure(await serveUpdates(content('first')), { maxSessions: 1 });
    const notifications = clientOf({ psk: ALICE }, { ackTimeoutMs: 200 }).observe(target);
    await notifications.next();
    const next = notifications.next();
    await clientOf({ psk: BOB }).session(target);
    await until(() => requests.length === 2);
    expect([requests[0].observe!.aborted, server.observers]).toEqual([true, 1]);
    push(content('second'));
    expect(String((await next).value!.payload)).toBe('second');
  });
});

test.each([
  [() => ({}), 'needs a pre-shared key or a certificate'],
  [() => ({ psks: [{ name: 'a', ...keyOf('a\0b') }] }), '"a" needs an identity of 1 to 128 bytes, none of them zero'],
  [() => ({ psks: [PSKS[0], { ...PSKS[0], name: 'b' }] }), '"a" and "b" have the same identity'],
  [() => ({ psks: PSKS, ciphers: ['NONESUCH'] }), 'cannot use the cipher suites "NONESUCH"'],
  [() => ({ cert: 'text', key: serverPems.key }), 'cannot use the certificate'],
  [() => ({ cert: serverPems.cert, key: clientPems.key }), 'cannot use the private key: key values mismatch'],
])('bad settings %# are refused', (settings, cause) =>
  expect(new CoapServer(echo).listenForDtls(LOOPBACK, 0, settings())).rejects.toThrow(cause),
);

test('the addon is loaded only for DTLS, with a clear error where addons are not allowed', () => {
  const script = `
    const server = new (require(${JSON.stringify(join(ROOT, 'dist/coap'))}).CoapServer)();
    server.listen('127.0.0.1', 0)
      .then(() => server.listenForDtls('127.0.0.1', 0, {}))
      .catch(({ message }) => (console.log(message), server.close()));`;
  const output = execFileSync(process.execPath, ['--no-addons', '--eval', script], { encoding: 'utf8' });
  expect(output).toContain('DTLS needs the addon "koffi", and a Node.js that allows addons');
});
