import type { ValueMap } from '../../base/value.js';
import { getString, getUint, stringOption, uintOption, type CoapMessage, type CoapOption } from '../../coap/index.js';

export const FROM_OPTION = 279;

/** The primitive parameters that travel as options: in TS-0008 3.9, and in its earlier releases. */
const OPTIONS: readonly { parameter: string; current: number; older: number; isInteger?: true }[] = [
  { parameter: 'fr', current: FROM_OPTION, older: 256 },
  { parameter: 'rqi', current: 283, older: 257 },
  { parameter: 'ot', current: 259, older: 259 },
  { parameter: 'rqet', current: 291, older: 260 },
  { parameter: 'rset', current: 295, older: 261 },
  { parameter: 'oet', current: 299, older: 262 },
  { parameter: 'nu', current: 263, older: 263 },
  { parameter: 'ec', current: 303, older: 264, isInteger: true },
  { parameter: 'rsc', current: 307, older: 265, isInteger: true },
  { parameter: 'gid', current: 311, older: 266 },
  { parameter: 'ty', current: 267, older: 267, isInteger: true },
  { parameter: 'cnot', current: 319, older: 268, isInteger: true },
  { parameter: 'cnst', current: 323, older: 269, isInteger: true },
  { parameter: 'rvi', current: 271, older: 271 },
  { parameter: 'vsi', current: 331, older: 272 },
  { parameter: 'aus', current: 339, older: 274 },
];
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
