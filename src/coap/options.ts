export interface CoapOption {
  readonly number: number;
  readonly value: Buffer;
}

export const OPTION = {
  ifMatch: 1,
  uriHost: 3,
  etag: 4,
  ifNoneMatch: 5,
  observe: 6,
  uriPort: 7,
  locationPath: 8,
  oscore: 9,
  uriPath: 11,
  contentFormat: 12,
  maxAge: 14,
  uriQuery: 15,
  accept: 17,
  locationQuery: 20,
  block2: 23,
  block1: 27,
  size2: 28,
  proxyUri: 35,
  proxyScheme: 39,
  size1: 60,
  echo: 252,
  requestTag: 292,
} as const;

/** The values of the Observe option in a request (RFC 7641, 2). */
export const OBSERVE = { register: 0, deregister: 1 } as const;

interface HasOptions {
  readonly options: readonly CoapOption[];
}

export function getOption({ options }: HasOptions, number: number): Buffer | undefined {
  return options.find((option) => option.number === number)?.value;
}

export function getOptions({ options }: HasOptions, number: number): Buffer[] {
  return options.filter((option) => option.number === number).map(({ value }) => value);
}

export function getUint(message: HasOptions, number: number): number | undefined {
  return getOption(message, number)?.reduce((sum, byte) => sum * 256 + byte, 0);
}

export function getString(message: HasOptions, number: number): string | undefined {
  return getOption(message, number)?.toString();
}

export function getStrings(message: HasOptions, number: number): string[] {
  return getOptions(message, number).map((value) => value.toString());
}

/** An unsigned integer in as few bytes as hold it, so none for zero (RFC 7252, 3.2). */
export function uintOption(number: number, value: number): CoapOption {
  const bytes = [];
  for (let rest = value; rest > 0; rest = Math.floor(rest / 256)) bytes.unshift(rest % 256);
  return { number, value: Buffer.from(bytes) };
}

export function stringOption(number: number, value: string): CoapOption {
  return { number, value: Buffer.from(value) };
}

export function withoutOptions({ options }: HasOptions, ...numbers: number[]): CoapOption[] {
  return options.filter(({ number }) => !numbers.includes(number));
}
