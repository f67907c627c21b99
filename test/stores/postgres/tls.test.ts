import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { TLSSocket } from 'node:tls';
import { generate } from 'selfsigned';
import { PostgresStore } from '../../../src/stores/postgres/postgres-store.js';
import { closeAfterTest } from '../../support/cleanup.js';
import { describePostgres, openPostgres, postgresUrl } from '../../support/postgres.js';

/** The whole of the message that asks for TLS. Any other first message is longer. */
const SSL_REQUEST_BYTES = 8;

/** A way to the server that takes connections of the given kinds, with a certificate that nobody vouches for. */
async function front(kinds, sslmode) {
  const url = new URL(await postgresUrl());
  const address = { host: url.hostname, port: Number(url.port || 5432) };
  const { private: key, cert } = await generate([{ name: 'commonName', value: 'db.example' }]);
  const used = new Set();
  const relay = (near, kind, first) => {
    const far = connect(address).setNoDelay();
    far.write(first);
    used.add(kind);
    near.pipe(far).pipe(near);
    near.on('close', () => far.destroy());
    far.on('error', () => near.destroy());
  };
  const server = createServer({ noDelay: true }, (socket) => {
    socket.on('error', () => undefined);
    socket.once('data', (first) => {
      if (first.length > SSL_REQUEST_BYTES)
        return kinds.includes('plain') ? relay(socket, 'plain', first) : socket.end(refusal('no encryption'));
      if (!kinds.includes('TLS')) return socket.end('N');
      socket.write('S');
      const secure = new TLSSocket(socket, { isServer: true, key, cert }).on('error', () => undefined);
      secure.once('data', (startup) => relay(secure, 'TLS', startup));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  closeAfterTest({ close: () => void server.close() });
  url.host = `127.0.0.1:${server.address().port}`;
  url.searchParams.set('sslmode', sslmode);
  return { url: url.href, used };
}

/** The ErrorResponse of a server whose pg_hba.conf has no entry for a connection. */
function refusal(message) {
  const bytes = Buffer.from(`E....SFATAL\0C28000\0M${message}\0\0`);
  bytes.writeInt32BE(bytes.length - 1, 1);
  return bytes;
}

describePostgres('sslmode', () => {
  test.each([
    ['prefer', ['plain', 'TLS'], 'TLS'],
    ['prefer', ['plain'], 'plain'],
    ['allow', ['plain', 'TLS'], 'plain'],
    ['allow', ['TLS'], 'TLS'],
  ])('%s, with a server that takes %j, uses %s', async (mode, kinds, expected) => {
    const { url, used } = await front(kinds, mode);
    await (await openPostgres(url)).check();
    expect([...used]).toEqual([expected]);
  });

  test('prefer tells why the attempt without TLS failed', async () => {
    await expect(PostgresStore.open((await front([], 'prefer')).url)).rejects.toThrow(/: no encryption$/);
  });

  test.each([
    [['plain', 'TLS'], /self-signed certificate.*sslrootcert/],
    [['plain'], /does not support SSL/],
  ])('verify-full never falls back, with a server that takes %j', async (kinds, message) => {
    const { url, used } = await front(kinds, 'verify-full');
    await expect(PostgresStore.open(url)).rejects.toThrow(message);
    expect([...used]).toEqual([]);
  });
});
