import { type CoapOption, getOption, OPTION, withoutOptions } from './options.js';

/** A request or a response, without what belongs to one datagram: type, Message ID and token. */
export interface CoapMessage {
  /** A method, such as `0.01`, or a response code, such as `2.05`. */
  readonly code: string;
  readonly options: readonly CoapOption[];
  readonly payload: Buffer;
}

export interface Address {
  readonly address: string;
  readonly port: number;
}

export const METHOD = {
  GET: '0.01',
  POST: '0.02',
  PUT: '0.03',
  DELETE: '0.04',
  FETCH: '0.05',
  PATCH: '0.06',
  iPATCH: '0.07',
} as const;

/** The response codes that this layer gives or acts on by itself. */
export const CODE = {
  changed: '2.04',
  content: '2.05',
  continue: '2.31',
  badRequest: '4.00',
  unauthorized: '4.01',
  badOption: '4.02',
  methodNotAllowed: '4.05',
  notAcceptable: '4.06',
  incomplete: '4.08',
  tooLarge: '4.13',
  unsupportedFormat: '4.15',
  unavailable: '5.03',
  noProxying: '5.05',
} as const;

export const NO_BYTES: Buffer = Buffer.alloc(0);

/** Whether a request with this method may be run again. */
export function isSafe(method: string): boolean {
  return method === METHOD.GET || method === METHOD.FETCH;
}

export function isSuccess(code: string): boolean {
  return code.startsWith('2.');
}

/** An error response with a diagnostic payload (RFC 7252, 5.5.2). */
export function diagnostic(code: string, text: string, ...options: CoapOption[]): CoapMessage {
  return { code, options, payload: Buffer.from(text) };
}

export function withOptions({ code, options, payload }: CoapMessage, ...added: CoapOption[]): CoapMessage {
  return { code, options: [...options, ...added], payload };
}

/** Whether a response asks for the request again, with its Echo value (RFC 9175, 2.3). */
export function isChallenge(response: CoapMessage): boolean {
  return response.code === CODE.unauthorized && getOption(response, OPTION.echo) !== undefined;
}

/** The request again, as `challenge` asks for it. */
export function withEchoOf(challenge: CoapMessage, request: CoapMessage): CoapMessage {
  const echo = challenge.options.filter(({ number }) => number === OPTION.echo).slice(0, 1);
  return { ...request, options: [...withoutOptions(request, OPTION.echo), ...echo] };
}

/** Roughly the memory that keeping a message takes. */
export function weightOf({ options, payload }: CoapMessage): number {
  const optionOverhead = 128;
  return options.reduce((sum, { value }) => sum + value.length + optionOverhead, payload.length);
}

export function formatAddress({ address, port }: Address): string {
  return address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
}
