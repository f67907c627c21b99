import { randomUUID } from 'node:crypto';
import { send } from './http.js';

/** The headers that every CSE wants. */
export function m2mHeaders(originator) {
  return { 'X-M2M-Origin': originator, 'X-M2M-RI': randomUUID(), 'X-M2M-RVI': '3', Accept: 'application/json' };
}

/** An application that speaks oneM2M's HTTP binding to a CSE or a bridge. */
export function application(base, originator, signal = undefined) {
  const request = (method, target, body, headers) => {
    const type = body !== undefined && { 'Content-Type': 'application/json' };
    return send(base, target, { method, body, signal, headers: { ...m2mHeaders(originator), ...type, ...headers } });
  };
  return {
    request,
    retrieve: (target, headers) => request('GET', target, undefined, headers),
    update: (target, body, headers) => request('PUT', target, body, headers),
    delete: (target) => request('DELETE', target),
    /** Resolves to the new resource's attributes, and rejects if there is none. */
    async create(target, ty, body) {
      const reply = await request('POST', target, body, { 'Content-Type': `application/json;ty=${ty}` });
      if (reply.rsc !== 2001) throw new Error(`cannot create ${JSON.stringify(body)}: ${reply.rsc} ${reply.text}`);
      return Object.values(reply.json)[0];
    },
  };
}
