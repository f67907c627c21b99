export const OCF_FORMAT = 10000;
/** The options that go with it: OCF-Accept-Content-Format-Version and OCF-Content-Format-Version. */
export const OCF_OPTION = { acceptVersion: 2049, contentVersion: 2053 } as const;
/** Version 1.0.0. */
export const OCF_VERSION = 0x0800;

/** CoAP Content-Formats. oneM2M's are those of TS-0008, table 6.2.2.2-1. */
const MEDIA_TYPES = new Map([
  [0, 'text/plain'],
  [40, 'application/link-format'],
  [41, 'application/xml'],
  [42, 'application/octet-stream'],
  [50, 'application/json'],
  [60, 'application/cbor'],
  [110, 'application/senml+json'],
  [112, 'application/senml+cbor'],
  [310, 'application/senml+xml'],
  [320, 'application/senml-etch+json'],
  [322, 'application/senml-etch+cbor'],
  [OCF_FORMAT, 'application/vnd.ocf+cbor'],
  [10001, 'application/vnd.onem2m-res+json'],
  [10002, 'application/vnd.onem2m-ntfy+xml'],
  [10003, 'application/vnd.onem2m-ntfy+json'],
  [10006, 'application/vnd.onem2m-preq+xml'],
  [10007, 'application/vnd.onem2m-preq+json'],
  [10008, 'application/vnd.onem2m-prsp+xml'],
  [10009, 'application/vnd.onem2m-prsp+json'],
  [10010, 'application/vnd.onem2m-res+cbor'],
  [10011, 'application/vnd.onem2m-ntfy+cbor'],
  [10012, 'application/vnd.onem2m-preq+cbor'],
  [10013, 'application/vnd.onem2m-prsp+cbor'],
  [10014, 'application/vnd.onem2m-res+xml'],
]);
const CONTENT_FORMATS = new Map([...MEDIA_TYPES].map(([format, type]) => [type, format]));

/** A format that is not listed gets a type that no service takes, and that shows its number in the refusal. */
export function mediaTypeOf(format: number): string {
  return MEDIA_TYPES.get(format) ?? `content-format/${format}`;
}

export function contentFormatOf(type: string): number | undefined {
  return CONTENT_FORMATS.get(type);
}
