import table from '#schemas/onem2m-status.json';
import { BridgeError } from '../../base/error.js';
import { FAILURE, type ErrorKind, type Status } from '../../base/status.js';
import type { ResponsePrimitive } from './primitive.js';

export const RSC = { ok: 2000, created: 2001, deleted: 2002, updated: 2004, notFound: 4004 } as const;

const STATUSES = new Map(Object.entries(table).map(([rsc, row]) => [Number(rsc), row]));

export function isSuccess(rsc: number): boolean {
  return rsc < 4000;
}

/** A Response Status Code in HTTP (TS-0009) and CoAP (TS-0008). One that is not listed goes by its class. */
export function statusOfRsc(rsc: number): Status {
  const { http, coap } =
    STATUSES.get(rsc) ?? (isSuccess(rsc) ? table['2000'] : rsc < 5000 ? table['4000'] : table['5000']);
  return { http, coap, rsc };
}

/** The Response Status Code for a reply that has only an HTTP status. */
export function rscOfHttp(http: number): number {
  if (http >= 200 && http < 300) return http === 201 ? RSC.created : RSC.ok;
  return (Object.values(FAILURE).find((status) => status.http === http) ?? FAILURE.upstream).rsc;
}

/** The bindings' tables would hide what these say: an oversized body would be a plain 400, a CSE that is down a 404. */
const BEYOND_THE_BINDINGS: readonly ErrorKind[] = [
  'unauthenticated',
  'too-large',
  'too-many',
  'precondition',
  'upstream',
  'unavailable',
];

/** How the bridge's own refusal goes on the wire. */
export function statusOfError({ kind }: BridgeError): Status {
  return BEYOND_THE_BINDINGS.includes(kind) ? FAILURE[kind] : statusOfRsc(FAILURE[kind].rsc);
}

const KINDS: Partial<Record<number, ErrorKind>> = {
  400: 'invalid',
  403: 'denied',
  404: 'not-found',
  405: 'not-allowed',
  409: 'conflict',
  504: 'timeout',
};
/** The bindings give these the status 404, but they do not say that the resource is missing. */
const NOT_REACHABLE = [5103, 5107, 6003];

/** A Response Status Code with its name, such as `4004 NOT_FOUND`. */
export function describeRsc(rsc: number): string {
  return `${rsc} ${STATUSES.get(rsc)?.name ?? ''}`.trim();
}

/** A CSE's refusal as an error. */
export function errorOfResponse({ rsc, pc }: ResponsePrimitive, subject: string): BridgeError {
  const kind = NOT_REACHABLE.includes(rsc) ? 'upstream' : (KINDS[statusOfRsc(rsc).http] ?? 'upstream');
  const debug = pc?.['m2m:dbg'];
  return new BridgeError(
    kind,
    `the CSE answered ${describeRsc(rsc)} for ${subject}${typeof debug === 'string' ? `: ${debug}` : ''}`,
  );
}
