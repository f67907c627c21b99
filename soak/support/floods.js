// Clients that keep to the protocols, and ask for as much as they can. Each resolves to the replies' statuses and texts.
const { createSocket } = require('node:dgram');
const { once } = require('node:events');
const { request } = require('node:http');
const { connect } = require('node:net');
const { decode, decodeHeader, encode } = require('../../dist/coap/datagram/packet.js');

const HOST = '127.0.0.1';
const KEPT_CHARACTERS = 400;
const CONNECTING_AT_ONCE = 200;

const many = (length, make) => Array.from({ length }, (_, index) => make(index));

class Floods {
  #open = [];

  constructor(bridge) {
    this.port = Number(new URL(bridge.url).port);
    this.coapPort = bridge.coapPort;
  }

  /** One request on a connection of its own. An event stream stays open, and is not read. */
  http(method, path, { body, accept = 'application/senml+json', headers } = {}) {
    const type = body && { 'Content-Type': 'application/senml-etch+json' };
    const options = { method, path, headers: { Accept: accept, ...type, ...headers }, agent: false };
    return new Promise((resolve) => {
      const sent = request({ host: HOST, port: this.port, ...options }, (response) => {
        const reply = { status: response.statusCode, text: '' };
        if (response.headers['content-type'] === 'text/event-stream') return resolve(reply);
        response.on('data', (chunk) => (reply.text ||= chunk.toString('utf8', 0, KEPT_CHARACTERS)));
        response.on('close', () => resolve(reply));
      });
      sent.setHeader('Connection', 'keep-alive');
      this.#open.push(() => sent.destroy());
      sent.on('error', ({ code }) => resolve({ status: 'closed', text: code })).end(body);
    });
  }

  observe(path, body) {
    return this.http(body ? 'POST' : 'GET', path, { body, accept: 'text/event-stream' });
  }

  /** Resolves at the first reply on a connection, which stays open and is read no further. */
  raw(text) {
    const socket = connect(this.port, HOST);
    this.#open.push(() => socket.destroy());
    socket.write(text);
    return new Promise((resolve) => {
      socket.on('error', ({ code }) => resolve({ status: 'closed', text: code }));
      socket.once('end', () => resolve({ status: 'closed', text: '' }));
      socket.once('data', (chunk) => {
        socket.pause();
        resolve({ status: Number(chunk.toString('latin1', 9, 12)), text: chunk.toString('utf8', 0, 1000) });
      });
    });
  }

  /** In waves, so that the listener's backlog drops none. */
  async waves(count, make) {
    const replies = [];
    while (replies.length < count) {
      const wave = many(Math.min(CONNECTING_AT_ONCE, count - replies.length), (index) => make(replies.length + index));
      replies.push(...(await Promise.all(wave)));
    }
    return replies;
  }

  /** One CoAP peer. It sends each message when the last is acknowledged, and stops at a refusal. */
  async coap(count, messageOf) {
    const socket = createSocket('udp4');
    this.#open.push(() => socket.close());
    const replies = [];
    for (let id = 0; id < count && !/^[45]/.test(replies.at(-1)?.status); id++) {
      const token = id.toString(16).padStart(4, '0');
      socket.send(encode({ type: 'CON', id, token, message: messageOf(id) }), this.coapPort, HOST);
      const [datagram] = await once(socket, 'message');
      const { code, payload } = decode(datagram, decodeHeader(datagram)).message;
      replies.push({ status: code, text: payload.toString() });
    }
    return replies;
  }

  close() {
    for (const close of this.#open.splice(0)) close();
  }
}

module.exports = { Floods, many };
