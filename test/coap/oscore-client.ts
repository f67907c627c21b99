import { download, upload } from '../../src/coap/client/blocks.js';
import { Conversations } from '../../src/coap/client/conversation.js';
import { Observation } from '../../src/coap/client/observation.js';
import { UdpConnector } from '../../src/coap/client/udp-connector.js';
import { decodeBare, encodeBare } from '../../src/coap/datagram/packet.js';
import { getOption, METHOD, OPTION, withoutOptions } from '../../src/coap/index.js';
import { isChallenge, NO_BYTES, withEchoOf } from '../../src/coap/message.js';
import { SecurityContext } from '../../src/coap/oscore/context.js';
import { decodeOscoreHeader, encodeOscoreHeader, partialIvOf } from '../../src/coap/oscore/header.js';
import { DEFAULT_TIMING } from '../../src/coap/settings.js';
import { closeAfterTest } from '../support/cleanup.js';
import { hex } from '../support/codecs.js';

/** The server's side of the context in RFC 8613, C.1. */
export const CONTEXT = {
  name: 'lamp',
  masterSecret: hex('0102030405060708090a0b0c0d0e0f10'),
  masterSalt: hex('9e7ca92223786340'),
  senderId: hex('01'),
  recipientId: hex(''),
};

/** A `reserve` whose counters outlive the servers that use it. */
export function memoryReserve() {
  const counters = new Map();
  return async (name, count) => {
    const first = counters.get(name) ?? 0;
    counters.set(name, first + count);
    return first;
  };
}

/** Protects single requests as the client of `server`, a context as the server is given it. */
export function protectorFor(server, sequence = 0) {
  const context = new SecurityContext({ ...server, senderId: server.recipientId, recipientId: server.senderId });
  return (request) => {
    const id = { kid: context.senderId, partialIv: partialIvOf(sequence++) };
    const outside = request.options.filter(({ number }) => number === OPTION.uriHost || number === OPTION.observe);
    const plaintext = encodeBare({ ...request, options: withoutOptions(request, OPTION.uriHost) });
    const header = { number: OPTION.oscore, value: encodeOscoreHeader({ ...id, kidContext: context.idContext }) };
    return {
      code: getOption(request, OPTION.observe) ? METHOD.FETCH : METHOD.POST,
      options: [...outside, header],
      payload: context.seal(plaintext, id, id.partialIv),
      /** The response inside `reply`, with the outer Observe number. A reply without protection stays as it is. */
      open(reply) {
        const value = getOption(reply, OPTION.oscore);
        if (!value) return { ...reply, isProtected: false };
        const opened = context.unseal(reply.payload, id, decodeOscoreHeader(value).partialIv);
        if (!opened) throw new Error('the response is not authentic');
        const inner = decodeBare(opened);
        const numbered = (option) =>
          option.number === OPTION.observe ? { ...option, value: getOption(reply, OPTION.observe) } : option;
        return { ...reply, ...inner, options: inner.options.map(numbered), isProtected: true };
      },
    };
  };
}

/**
 * An OSCORE client with `request` and `observe` as `CoapClient` has them, for a literal address. It takes the context
 * as the server is given it, and closes when the test ends. A second client of one context needs a higher `sequence`.
 */
export function openOscoreClient(server, sequence = 0) {
  const protect = protectorFor(server, sequence);
  const conversations = new Conversations(DEFAULT_TIMING, (receive) => new UdpConnector(receive));
  const closed = new AbortController();
  closeAfterTest({ close: () => (closed.abort(), conversations.close()) });

  function begin({ host, port }, bystander = undefined) {
    let sent;
    const outer = conversations.begin(
      { host, address: host, port },
      { ...bystander, unasked: (reply) => bystander?.unasked(sent.open(reply)) },
    );
    const askOnce = async (request, signal) => {
      const asked = protect(request);
      const reply = asked.open(await outer.ask(asked, signal));
      sent = asked;
      return reply;
    };
    const ask = async (request, signal) => {
      const reply = await askOnce(request, signal);
      return isChallenge(reply) ? askOnce(withEchoOf(reply, request), signal) : reply;
    };
    return { ask, end: outer.end };
  }

  const messageOf = ({ method = METHOD.GET, options = [], payload = NO_BYTES }) => ({ code: method, options, payload });

  async function transfer(request, head = undefined) {
    const conversation = begin(request);
    const ask = (message) => conversation.ask(message, closed.signal);
    const message = messageOf(request);
    return download(ask, message, head ?? (await upload(ask, message)), Infinity).finally(conversation.end);
  }

  return {
    request: (request) => transfer(request),
    async *observe(request) {
      const observation = new Observation({
        request: messageOf(request),
        timing: DEFAULT_TIMING,
        signal: closed.signal,
        begin: (bystander) => begin(request, bystander),
        timed: (work) => work({ signal: closed.signal, progress: () => undefined }),
        complete: (head) => transfer(request, head),
      });
      try {
        yield* observation.notifications();
      } finally {
        await observation.cancel();
      }
    },
  };
}
