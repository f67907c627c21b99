import { once } from 'node:events';
import { createServer } from 'node:http';
import { unescape } from 'node:querystring';
import { closeAfterTest } from '../cleanup.js';
import { reuseConnections } from '../http.js';
import { acme } from './profiles/acme.js';
import { mobius2 } from './profiles/mobius2.js';
import { mobius4 } from './profiles/mobius4.js';
import { om2m } from './profiles/om2m.js';
import { tinyIoT } from './profiles/tinyiot.js';
import { Resources } from './resources.js';
import { withSubscriptions } from './subscriptions.js';

export { refusal } from './operations.js';
export { acme, mobius2, mobius4, om2m, tinyIoT };
export const PROFILES = [acme, tinyIoT, mobius2, om2m];

const HTTP_STATUS = { 2001: 201, 4000: 400, 4001: 501, 4004: 404, 4005: 405, 4103: 403, 4105: 409, 5000: 500 };

/** For a hook to return: never answer, or close the connection without an answer. */
export const HANG = new Promise(() => undefined);
export const DROP = Symbol('drop');

/** A stateful CSE on a free port, which speaks only JSON and has the faults of a real one. The caller closes it. */
export async function openCse(profile = acme) {
  const resources = new Resources(profile);
  const requests = [];
  let serve = (request) => withSubscriptions(request, resources, () => profile.serve(request, resources));

  const server = createServer(async (incoming, outgoing) => {
    const chunks = await incoming.toArray().catch(() => undefined);
    if (!chunks) return;
    const request = requestOf(incoming, Buffer.concat(chunks));
    requests.push(request);
    const response = await serve(request);
    if (response === DROP) outgoing.destroy();
    else respond(outgoing, request, response, profile);
  });
  // A busy machine could otherwise close a connection just as a client reuses it.
  server.keepAliveTimeout = 600_000;
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const origin = `http://127.0.0.1:${server.address().port}`;
  const connections = reuseConnections(origin);

  return {
    origin,
    /** The URL of the CSEBase. */
    url: `${origin}/${profile.cseBase.rn}`,
    resources,
    /** Every request so far, oldest first. */
    requests,
    /**
     * Puts `hook(request, proceed)` ahead of all that is there. It resolves to `proceed()`, to a response primitive
     * `{ rsc, pc }`, to raw HTTP `{ status, headers, body }`, to `HANG` or to `DROP`.
     */
    hook(hook) {
      const next = serve;
      serve = (request) => hook(request, (changed = request) => next(changed));
    },
    async close() {
      if (!server.listening) return;
      connections.close();
      const closed = once(server.close(), 'close');
      server.closeAllConnections();
      await closed;
    },
  };
}

/** The same, closed when the test ends. */
export async function startCse(profile = acme) {
  return closeAfterTest(await openCse(profile));
}

function requestOf({ method, url: target, headers, rawHeaders }, body) {
  const [, path, search] = /^([^?#]*)([^#]*)/.exec(target);
  const [address, fragment] = unescape(path).split('#');
  const to = address.replace(/^\/([~_]\/)?/, (_, marker) => ({ '~/': '/', '_/': '//' })[marker] ?? '');
  const ty = Number(/;\s*ty=(\d+)/.exec(headers['content-type'] ?? '')?.[1]);
  const primitive = { to, fragment, ty, originator: headers['x-m2m-origin'], content: jsonOf(body) };
  return { method, target, headers, rawHeaders, body, query: new URLSearchParams(search), ...primitive };
}

function jsonOf(body) {
  try {
    return JSON.parse(body);
  } catch {
    return undefined;
  }
}

function respond(outgoing, { headers }, response, { stringify = JSON.stringify }) {
  if (response.status) return outgoing.writeHead(response.status, response.headers).end(response.body);
  outgoing.writeHead(HTTP_STATUS[response.rsc] ?? 200, {
    'X-M2M-RSC': response.rsc,
    'X-M2M-RI': headers['x-m2m-ri'] ?? '',
    'X-M2M-RVI': headers['x-m2m-rvi'] ?? '',
    'Content-Type': 'application/json',
  });
  outgoing.end(response.pc && stringify(response.pc));
}
