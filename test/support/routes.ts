import { send } from './http.js';
import { m2mHeaders } from './onem2m.js';

const JSON_TYPE = { 'Content-Type': 'application/json' };
const PACK_TYPE = { 'Content-Type': 'application/senml-etch+json' };

/** Each way to a container of a CSE, as the target and the options of a request. */
const REQUESTS = {
  'a forwarded RETRIEVE': (path) => [path, {}],
  'a forwarded UPDATE': (path) => [path, { method: 'PUT', headers: JSON_TYPE, body: { 'm2m:cnt': { mni: 7 } } }],
  'a partial retrieve': (path) => [`${path}?atrl=lbl`, {}],
  'a primitive': (path, fr) => [
    '/.bridge/primitive',
    { method: 'POST', headers: JSON_TYPE, body: { op: 2, to: path.slice(1), fr } },
  ],
  'a SenML GET': (path) => [path, { headers: { Accept: 'application/senml+json' } }],
  'a Fetch': (path) => [path, { method: 'POST', headers: PACK_TYPE, body: [{ n: `${path.slice(1)}/mni` }] }],
  'a patch': (path) => [path, { method: 'PATCH', headers: PACK_TYPE, body: [{ n: `${path.slice(1)}/mni`, v: 8 }] }],
};

export const ROUTES = Object.keys(REQUESTS);

/** Sends a request for the container at `path` by one of the `ROUTES`. */
export function sendBy(route, base, path, originator, headers = {}) {
  const [target, options] = REQUESTS[route](path, originator);
  return send(base, target, { ...options, headers: { ...m2mHeaders(originator), ...options.headers, ...headers } });
}
