import type { ValueMap } from '../../base/value.js';
import { getString, getUint, stringOption, uintOption, type CoapMessage, type CoapOption } from '../../coap/index.js';
import { OPTIONS } from '../../translators/onem2m/coap-options.js';

const RESPONSE_ONLY = ['rsc', 'cnot', 'cnst'];

export const ONEM2M_OPTIONS: readonly number[] = [
  ...new Set(OPTIONS.flatMap(({ current, older }) => [current, older])),
];

/** The primitive parameters in a request's options, or undefined if it has none of those. */
export function fromOptions(request: CoapMessage): ValueMap | undefined {
  if (!request.options.some(({ number }) => ONEM2M_OPTIONS.includes(number))) return undefined;
  const parameters: ValueMap = {};
  for (const { parameter, current, older, isInteger } of OPTIONS) {
    const read = isInteger ? getUint : getString;
    const value = read(request, current) ?? read(request, older);
    if (value !== undefined && value !== '' && !RESPONSE_ONLY.includes(parameter)) parameters[parameter] = value;
  }
  const { nu, ...rest } = parameters;
  return typeof nu === 'string' ? { ...rest, rt: { nu: nu.split('&') } } : rest;
}

/** The options for a response's parameters, in the numbers that its request used. */
export function toOptions(parameters: ValueMap, request: CoapMessage): CoapOption[] {
  const used = OPTIONS.filter(({ current, older }) =>
    request.options.some(({ number }) => number === current || number === older),
  );
  const isOlder = used.some(({ current }) => getString(request, current) === undefined);
  return OPTIONS.flatMap(({ parameter, current, older }) => {
    const value = parameters[parameter];
    // Most of these options are critical, and a client from before Release 2a does not know that of `rvi`.
    if (value === undefined || (parameter === 'rvi' && !used.some((each) => each.parameter === 'rvi'))) return [];
    const number = isOlder ? older : current;
    if (typeof value === 'number') return uintOption(number, value);
    return typeof value === 'string' ? stringOption(number, value) : [];
  });
}
