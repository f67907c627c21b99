/** One outcome as each protocol spells it. */
export interface Status {
  readonly http: number;
  /** A CoAP response code, such as `4.04`. */
  readonly coap: string;
  /** A oneM2M Response Status Code. */
  readonly rsc: number;
}

export const SUCCESS = {
  content: { http: 200, coap: '2.05', rsc: 2000 },
  /** The caller's copy is still current. */
  valid: { http: 304, coap: '2.03', rsc: 2000 },
  changed: { http: 204, coap: '2.04', rsc: 2004 },
  deleted: { http: 204, coap: '2.02', rsc: 2002 },
} as const satisfies Record<string, Status>;

/** Every way in which a request can fail. */
export const FAILURE = {
  /** The bytes or the request cannot be read. */
  malformed: { http: 400, coap: '4.00', rsc: 4000 },
  /** The caller has shown no credentials, or wrong ones. */
  unauthenticated: { http: 401, coap: '4.01', rsc: 4106 },
  denied: { http: 403, coap: '4.03', rsc: 4103 },
  'not-found': { http: 404, coap: '4.04', rsc: 4004 },
  'not-allowed': { http: 405, coap: '4.05', rsc: 4005 },
  'not-acceptable': { http: 406, coap: '4.06', rsc: 5207 },
  /** A Patch Record matches several Target Records. */
  conflict: { http: 409, coap: '4.09', rsc: 4105 },
  /** If-Match or If-None-Match does not hold. */
  precondition: { http: 412, coap: '4.12', rsc: 4105 },
  'too-large': { http: 413, coap: '4.13', rsc: 4000 },
  'unsupported-type': { http: 415, coap: '4.15', rsc: 4015 },
  /** The request can be read, but breaks a rule of its specification. */
  invalid: { http: 422, coap: '4.22', rsc: 4000 },
  'too-many': { http: 429, coap: '4.29', rsc: 5000 },
  internal: { http: 500, coap: '5.00', rsc: 5000 },
  'not-implemented': { http: 501, coap: '5.01', rsc: 5001 },
  /** A CSE or device cannot be reached, or answers with nonsense. */
  upstream: { http: 502, coap: '5.02', rsc: 5103 },
  /** The bridge has no room for the request now. */
  unavailable: { http: 503, coap: '5.03', rsc: 5000 },
  timeout: { http: 504, coap: '5.04', rsc: 4008 },
} as const satisfies Record<string, Status>;

export type ErrorKind = keyof typeof FAILURE;
