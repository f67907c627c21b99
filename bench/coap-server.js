// A CoAP server in a process of its own. It is told what to be, replies with its ports, and then reports its memory.
const { createSocket } = require('node:dgram');
const { once } = require('node:events');

const SERVERS = {
  async bridge({ data, records, principals, limits }) {
    const bridge = await require('onem2m-senml-bridge').createBridge({
      data,
      httpPort: 0,
      coapPort: 0,
      coapsPort: principals && 0,
      principals,
      limits,
    });
    await bridge.engine.patch('/', records);
    const { coap, coaps } = await bridge.listen();
    return [coap, coaps].map((url) => url && Number(new URL(url).port));
  },

  /** The `coap` package as it comes, with a constant reply. */
  async stock({ reply }) {
    const socket = createSocket('udp4').bind(0, '127.0.0.1');
    await once(socket, 'listening');
    const payload = Buffer.from(reply);
    require('coap')
      .createServer((_request, response) => response.end(payload))
      .listen(socket);
    return [socket.address().port];
  },
};

process.once('message', async ({ kind, ...settings }) => {
  process.on('message', () => (globalThis.gc(), process.send(process.memoryUsage())));
  process.on('disconnect', () => process.exit());
  process.send(await SERVERS[kind](settings));
});
