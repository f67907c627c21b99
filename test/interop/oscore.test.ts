import { CoapServer, METHOD } from '../../src/coap/index.js';
import { CONTEXT, memoryReserve } from '../coap/oscore-client.js';
import { afterTest, bytes, content, LOOPBACK, serve, serveUpdates, until } from '../coap/support.js';
import { aiocoapFor, describeAiocoap } from '../support/aiocoap.js';
import { tempFile } from '../support/cleanup.js';

const text = (length, seed = 'a') => bytes(length / 2, seed).toString('hex');
const greet = async ({ code, identity, payload }) => content(code === METHOD.GET ? `hello ${identity}` : payload);

describeAiocoap.each([
  ['a salt', CONTEXT, {}, false],
  [
    'an ID context, as a replica that verifies addresses',
    { ...CONTEXT, masterSalt: undefined, idContext: bytes(8) },
    { replicated: true },
    true,
  ],
])("aiocoap's client (needs AIOCOAP_CLIENT) over OSCORE with %s", (_, context, more, verifyAddresses) => {
  const secured = () => ({ verifyAddresses, oscore: { contexts: [context], reserve: memoryReserve(), ...more } });
  // Without OSCORE aiocoap sends plain text and says nothing, so each test looks at the identity.
  const identities = (requests) => requests.map(({ identity }) => identity);

  test.each([
    ['FETCH', 20],
    ['FETCH', 100_000],
    ['iPATCH', 100_000],
  ])('%s with %i bytes both ways', async (method, length) => {
    const { port, requests } = await serve(greet, secured());
    const args = ['-m', method, '--content-format', '0', '--payload', `@${tempFile(text(length))}`];
    const { status, output } = await aiocoapFor(port, context)(...args).done;
    expect([status, output.trim()]).toEqual([0, text(length)]);
    expect([requests[0].code, identities(requests)]).toEqual([METHOD[method], ['lamp']]);
  });

  test('a large Observe', async () => {
    const { port, push, requests } = await serveUpdates(content(text(20_000)), secured());
    const run = aiocoapFor(port, context)('--observe');
    for (const seed of ['a', 'b', 'c']) {
      if (seed !== 'a') push(content(text(20_000, seed)));
      await until(() => run.output.includes(text(20_000, seed)));
    }
    expect(identities(requests)).toEqual(['lamp']);
  });

  test('a wrong key', async () => {
    const { port, requests } = await serve(greet, secured());
    const { status, output } = await aiocoapFor(port, { ...context, masterSecret: bytes(16) })().done;
    expect([status, requests]).toEqual([1, []]);
    expect(output).toMatch(/NotAProtectedMessage|Object-Security|Decryption failed/);
  });

  test('GET, before and after a restart of the server', async () => {
    const options = secured();
    const { server, port } = await serve(greet, options);
    const aiocoap = aiocoapFor(port, context);
    const greeted = { status: 0, output: expect.stringContaining('hello lamp') };
    expect(await aiocoap().done).toEqual(greeted);
    await server.close();
    const restarted = new CoapServer(greet, options);
    afterTest(() => restarted.close());
    await restarted.listen(LOOPBACK, port);
    expect(await aiocoap().done).toEqual(greeted);
  });
});
