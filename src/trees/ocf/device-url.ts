import { BridgeError, quote } from '../../base/error.js';
import { DEFAULT_DTLS_PORT, DEFAULT_PORT } from '../../coap/index.js';

/** The host and port of a `coap://` or `coaps://` URI, in one spelling. */
export interface Origin {
  readonly host: string;
  readonly port: number;
  readonly isSecure: boolean;
}

/** That of a link-local IPv6 address (RFC 6874), which `URL` refuses. */
const ZONE = /%(?:25)?([\w.-]+)(?=])/;

export function originOf(uri: string): Origin | undefined {
  const plain = uri.replace(ZONE, '');
  const url = URL.canParse(plain) ? new URL(plain) : undefined;
  if (!url || !/^coaps?:$/.test(url.protocol) || url.hostname === '' || url.port === '0') return undefined;
  const zone = ZONE.exec(uri)?.[1];
  const host = url.hostname.toLowerCase().replace(/^\[|]$/g, '');
  const isSecure = url.protocol === 'coaps:';
  const port = Number(url.port) || (isSecure ? DEFAULT_DTLS_PORT : DEFAULT_PORT);
  return { host: zone ? `${host}%${zone}` : host, port, isSecure };
}

/** A zone means something only on the host that wrote it. */
export function isSameOrigin(a: Omit<Origin, 'isSecure'>, b: Origin): boolean {
  return a.port === b.port && a.host.split('%')[0] === b.host.split('%')[0];
}

export function parseDeviceUrl(name: string, url: string): Origin {
  const origin = /^[^/]+\/\/[^/?#@]+\/?$/.test(url) ? originOf(url) : undefined;
  if (origin) return origin;
  if (url.includes('@'))
    throw new BridgeError(
      'malformed',
      `the URL of the OCF device ${quote(name)} cannot hold a user name or a password`,
    );
  const wanted = 'coap://HOST, coap://HOST:PORT or coaps://HOST:PORT, with no path';
  throw new BridgeError('malformed', `the URL of the OCF device ${quote(name)} must be ${wanted}, not ${quote(url)}`);
}
