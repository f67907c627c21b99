import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { createBridge } from '../../src/index.js';
import { DEMO_FILES } from '../support/bridge.js';
import { closeAfterTest } from '../support/cleanup.js';

const REQUEST = 'GET /building?atrl=rn HTTP/1.1\r\nHost: bridge\r\n\r\n';

/** Sends a request to a mounted bridge, and calls `meanwhile` when its reply is ready and waits for the turn's end. */
async function whileReplyWaits(meanwhile) {
  const errors = [];
  const bridge = closeAfterTest(await createBridge({ load: DEMO_FILES, onError: (error) => errors.push(error) }));
  const server = createServer((request, response) => {
    setImmediate(() => meanwhile({ bridge, socket: request.socket }));
    bridge.middleware(request, response);
  });
  await once(closeAfterTest(server).listen(0, '127.0.0.1'), 'listening');
  const client = connect(server.address().port, '127.0.0.1');
  client.write(REQUEST);
  const received = await text(client);
  await bridge.close();
  expect(errors).toEqual([]);
  return received;
}

describe('a reply that waits for the end of the turn', () => {
  test('reaches a client that has shut its own side', async () => {
    // Over TLS, the end can come in the same read as the request.
    expect(await whileReplyWaits(({ socket }) => socket.emit('end'))).toMatch(/^HTTP\/1.1 200.*"building"}}$/s);
  });

  test('is written before the bridge has closed', async () => {
    const closeAll = ({ bridge, socket }) => bridge.close().then(() => socket.destroy());
    expect(await whileReplyWaits(closeAll)).toMatch(/^HTTP\/1.1 200.*"building"}}$/s);
  });

  test('is dropped without an error if its connection has gone', async () => {
    expect(await whileReplyWaits(({ socket }) => socket.destroy())).toBe('');
  });
});
