import { once } from 'node:events';
import { connectAsync } from 'mqtt';
import { WebSocket } from 'ws';
import { decodeContent, encodeContent } from '../../src/translators/onem2m/index.js';
import { eventually } from './live.js';

// Clients of the bindings whose messages are whole primitives. The caller closes them.

let requests = 0;

/** A request primitive with a new identifier. */
export const rqp = (op, to, more = {}) => ({ op, to, rqi: `r${++requests}`, rvi: '3', ...more });
export const partial = (to, names, more = {}) => rqp(2, to, { pc: { 'm2m:atrl': names }, ...more });
export const instance = (to, con, more = {}) => rqp(1, to, { ty: 4, pc: { 'm2m:cin': { con } }, ...more });

const bytesOf = (message, format) =>
  typeof message === 'string' || Buffer.isBuffer(message) ? message : encodeContent(message, format);

/** Keeps what has arrived. `next` resolves to the first that has not been taken, and that `test` accepts. */
function inbox() {
  const unread = [];
  const next = (test = () => true) =>
    eventually(() => {
      const index = unread.findIndex(test);
      if (index < 0)
        throw new Error(`no such message has come, only ${JSON.stringify(unread.map(({ body }) => body))}`);
      return unread.splice(index, 1)[0];
    });
  return { unread, next };
}

/** Rejects with `status` and `detail` if the handshake is refused. A message is `{ body, bytes, isBinary }`. */
export async function openSocket(base, { format = 'json', protocols = [`oneM2M.${format}`], ...options } = {}) {
  const socket = new WebSocket(base.replace(/^http/, 'ws'), protocols, options);
  const { unread, next } = inbox();
  socket.on('message', (bytes, isBinary) => unread.push({ body: decodeContent(bytes), bytes, isBinary }));
  const closed = new Promise((resolve) => socket.once('close', resolve));
  await new Promise((resolve, reject) => {
    socket.on('open', resolve).on('error', reject);
    socket.on('unexpected-response', async (_, response) => reject(JSON.parse((await response.toArray()).join(''))));
  });
  const send = (message) => socket.send(bytesOf(message, format), { binary: format === 'cbor' });
  return {
    ...{ socket, unread, next, send, closed },
    ask: async (message) => (send(message), (await next(({ body }) => body.op === undefined)).body),
    close: () => socket.terminate(),
  };
}

/** It hears every response and every report of a pack. A message is `{ topic, body, bytes, qos }`. */
export async function openDevice(url, { receiver = 'senml-bridge', ...options } = {}) {
  const client = await connectAsync(url, { reconnectPeriod: 50, ...options });
  const { unread, next } = inbox();
  client.on('error', () => undefined);
  client.on('message', (topic, bytes, { qos }) => unread.push({ topic, body: decodeContent(bytes), bytes, qos }));
  const responses = ['resp', 'reg_resp'].map((kind) => `/oneM2M/${kind}/+/${receiver}/#`);
  await client.subscribeAsync([...responses, 'senml-errors/#'], { qos: 1 });
  const publish = (topic, message, more = {}) =>
    client.publishAsync(topic, bytesOf(message, topic.endsWith('cbor') ? 'cbor' : 'json'), { qos: 1, ...more });
  const topicOf = (originator, format = 'json') => `/oneM2M/req/${originator}/${receiver}/${format}`;
  async function askOn(topic, message, more = {}) {
    await publish(topic, message, more);
    return (await next((each) => each.topic === topic.replace('req/', 'resp/'))).body;
  }
  return {
    ...{ client, unread, next, publish, topicOf, askOn },
    ask: (message, originator = message.fr ?? 'Cdev') => askOn(topicOf(originator), message),
    reconnected: async () => void (client.connected || (await once(client, 'connect'))),
    close: () => client.endAsync(true),
  };
}
