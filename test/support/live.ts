import { request } from 'node:http';
import { createInterface } from 'node:readline';
import { CoapClient, getUint, METHOD, OPTION, parseTarget, targetOptions, uintOption } from '../../src/coap/index.js';
import { decodePack, resolvePack } from '../../src/senml/index.js';
import { closeAfterTest } from './cleanup.js';

const recordsOf = (text) => resolvePack(decodePack(text), { dialect: 'lwm2m' });

/** Opens an event stream. `next()` resolves to `{ event, json, records }`, or undefined at its end. */
export async function openEvents(base, target, { pack = undefined, headers = {} } = {}) {
  const type = pack && { 'Content-Type': 'application/senml-etch+json' };
  const options = {
    method: pack ? 'POST' : 'GET',
    path: target,
    headers: { Accept: 'text/event-stream', ...type, ...headers },
    agent: false,
  };
  const outgoing = request(base, options);
  const stream = closeAfterTest({ close: () => void outgoing.destroy() });
  const response = await new Promise((resolve, reject) =>
    outgoing
      .on('error', reject)
      .on('response', resolve)
      .end(pack && JSON.stringify(pack)),
  );

  async function* events() {
    let event = 'message';
    for await (const line of createInterface(response).on('error', () => undefined)) {
      if (line.startsWith('event: ')) event = line.slice(7);
      if (!line.startsWith('data: ')) continue;
      const json = JSON.parse(line.slice(6));
      yield { event, json, records: json[0]?.href || !Array.isArray(json) ? undefined : recordsOf(line.slice(6)) };
    }
  }
  const iterator = events();
  return { ...stream, response, status: response.statusCode, next: async () => (await iterator.next()).value };
}

/** A CoAP client for one server. A body that is not bytes is JSON, and a SenML reply has its resolved `records`. */
export function coapClientOf(url, clientOptions = {}) {
  const client = closeAfterTest(new CoapClient(clientOptions));
  const { hostname, port } = new URL(url);

  function requestFor(
    method,
    target,
    { format = undefined, accept = undefined, body = undefined, options = [], signal = undefined } = {},
  ) {
    const formats = [
      [OPTION.contentFormat, format],
      [OPTION.accept, accept],
    ].filter(([, value]) => value !== undefined);
    return {
      host: hostname.replace(/^\[|\]$/g, ''),
      port: Number(port),
      method: METHOD[method],
      options: [
        ...targetOptions(parseTarget(target)),
        ...formats.map(([number, value]) => uintOption(number, value)),
        ...options,
      ],
      payload: body === undefined || Buffer.isBuffer(body) ? body : Buffer.from(JSON.stringify(body)),
      signal,
    };
  }

  function replyOf(reply) {
    const format = getUint(reply, OPTION.contentFormat);
    const text = reply.payload.toString();
    const json = [50, 110, 10001].includes(format) ? JSON.parse(text) : undefined;
    return {
      ...reply,
      format,
      text,
      json,
      records: [110, 112, 310].includes(format) ? recordsOf(reply.payload) : undefined,
    };
  }

  return {
    request: async (...args) => replyOf(await client.request(requestFor(...args))),
    observe(method, target, options = {}) {
      const cancelled = new AbortController();
      const iterator = client.observe(requestFor(method, target, { ...options, signal: cancelled.signal }));
      const next = async () => {
        const { value } = await iterator.next();
        return value && replyOf(value);
      };
      return { next, cancel: () => (cancelled.abort(), iterator.return()) };
    },
  };
}

/** Resolves once `check` passes, for an effect that nothing announces. */
export async function eventually(check, timeoutMs = 60_000) {
  for (const deadline = Date.now() + timeoutMs; ; await new Promise((resolve) => setTimeout(resolve, 10))) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}
