import { decodeBare, encodeBare } from '../datagram/packet.js';
import { CODE, type CoapMessage, NO_BYTES } from '../message.js';
import { getUint, OBSERVE, OPTION } from '../options.js';
import type { RequestId, SecurityContext } from './context.js';
import { encodeOscoreHeader, partialIvOf } from './header.js';

/** The outer options that belong to the request itself (RFC 8613, 4.1). Any other is of class E or for this hop. */
const CLASS_U = new Set<number>([OPTION.uriHost, OPTION.uriPort, OPTION.proxyUri, OPTION.proxyScheme]);

/** The request that a verified plaintext stands for (8.2), or `undefined` if it is malformed. */
export function innerRequest(outer: CoapMessage, plaintext: Buffer): CoapMessage | undefined {
  const inner = decodeBare(plaintext);
  if (!inner) return undefined;
  const numbers = new Set(inner.options.map(({ number }) => number));
  // A proxy that cannot relay notifications takes the outer Observe away (4.1.3.5.1).
  const isUnrelayed =
    getUint(inner, OPTION.observe) === OBSERVE.register && getUint(outer, OPTION.observe) !== OBSERVE.register;
  const options = [
    ...inner.options.filter(({ number }) => !(isUnrelayed && number === OPTION.observe)),
    ...outer.options.filter(({ number }) => CLASS_U.has(number) && !numbers.has(number)),
  ];
  return { ...inner, options: options.sort((a, b) => a.number - b.number) };
}

/** 8.3. A notification's number goes outside, for proxies, and its Partial IV orders it for the client (4.1.3.5.2). */
export function protectResponse(
  context: SecurityContext,
  request: RequestId,
  response: CoapMessage,
  sequence: number,
): CoapMessage {
  const partialIv = partialIvOf(sequence);
  const observe = response.options.filter(({ number }) => number === OPTION.observe);
  const options = response.options.map((option) =>
    observe.includes(option) ? { ...option, value: NO_BYTES } : option,
  );
  return {
    code: observe.length > 0 ? CODE.content : CODE.changed,
    options: [...observe, { number: OPTION.oscore, value: encodeOscoreHeader({ partialIv }) }],
    payload: context.seal(encodeBare({ ...response, options }), request, partialIv),
  };
}
