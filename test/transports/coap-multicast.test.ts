import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { generate, parse } from 'coap-packet';
import { decodeCbor } from '../../src/formats/cbor.js';
import { createBridge } from '../../src/index.js';
import { Policy } from '../../src/access/policy.js';
import { createRouter } from '../../src/services/index.js';
import { Resources } from '../../src/services/resources.js';
import { endpointsFor } from '../../src/transports/coap/endpoints.js';
import { CoapTransport } from '../../src/transports/coap/listener.js';
import { OcfDirectory } from '../../src/trees/local/ocf-directory.js';
import { MemoryStore } from '../../src/stores/store.js';
import { closeAfterTest } from '../support/cleanup.js';
import { mountTable } from '../support/trees.js';

async function openSocket() {
  const socket = createSocket('udp4').bind(0, '127.0.0.1');
  await once(socket, 'listening');
  return socket;
}

// The groups' port is no setting, so this assembles a server that has a free one.
test('a group gets an answer only to a discovery that finds something', async () => {
  const store = new MemoryStore([{ n: 'a/on', vb: false }]);
  const onError = (error) => expect(error).toBeUndefined();
  const ocf = { directory: new OcfDirectory(store) };
  const { table } = await mountTable({}, store);
  const resources = new Resources(table, {}, new Policy(table, {}));
  const router = createRouter(resources, { ocf, onError, onAnswer: () => undefined });
  const serve = jest.spyOn(router, 'serve');
  const [probe, client] = [await openSocket(), closeAfterTest(await openSocket())];
  const { port } = probe.address();
  await once(probe.close(), 'close');
  const { url } = closeAfterTest(await new CoapTransport(router, { host: '127.0.0.1', onError }).listen(0, { port }));

  client.setMulticastInterface('127.0.0.1');
  for (const [code, path, query] of [
    ['POST', 'a', 'if=oic.if.rw'],
    ['GET', 'oic/res', 'rt=x.none'],
    ['GET', 'oic/res', 'rt=oic.wk.d'],
  ]) {
    const option = (name) => (text) => ({ name, value: Buffer.from(text) });
    const options = [...path.split('/').map(option('Uri-Path')), option('Uri-Query')(query)];
    client.send(generate({ code, options }), port, '224.0.1.187');
  }
  const [datagram] = await once(client, 'message');
  expect(decodeCbor(parse(datagram).payload)).toMatchObject([{ href: '/oic/d', eps: [{ ep: url }] }]);
  const replies = await Promise.all(serve.mock.results.map(({ value }) => value));
  expect(replies.map(({ reply }) => reply.status.coap)).toEqual(['4.04', '2.05']);
});

test('multicast needs CoAP', () =>
  expect(createBridge({ multicast: true, coapPort: null })).rejects.toThrow('needs CoAP'));

describe('the endpoints of a wildcard socket', () => {
  const at = (cidr, internal = false) => ({
    cidr,
    internal,
    address: cidr.split('/')[0],
    family: cidr.includes(':') ? 'IPv6' : 'IPv4',
  });
  const interfaces = {
    lo: [at('127.0.0.1/8', true), at('::1/128', true)],
    eth0: [at('192.0.2.1/24'), at('fd00::1/64'), at('fe80::1/64')],
    eth1: [at('198.51.100.1/24'), at('fe80::2/64')],
  };

  test.each([
    ['::', '192.0.2.9', ['192.0.2.1', '[fd00::1]', '[fe80::1]']],
    ['::', 'fd00::9', ['[fd00::1]', '[fe80::1]', '192.0.2.1']],
    ['::', 'fe80::9%eth1', ['[fe80::2]', '198.51.100.1']],
    ['::', '::1', ['[::1]', '127.0.0.1']],
    ['0.0.0.0', '192.0.2.9', ['192.0.2.1']],
    ['0.0.0.0', '203.0.113.9', ['192.0.2.1', '198.51.100.1']],
  ])('on %s, for a peer at %s', (host, address, expected) => {
    const request = { peer: { address, port: 1 }, local: { port: 7 } };
    expect(endpointsFor(request, host, { coap: 7 }, interfaces)).toEqual(expected.map((each) => `coap://${each}:7`));
  });
});
