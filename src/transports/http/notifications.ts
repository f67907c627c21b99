import { STATUS_CODES, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { asBridgeError, BridgeError } from '../../base/error.js';
import type { LimitOptions } from '../../base/limits.js';
import type { ValueMap } from '../../base/value.js';
import { problemReply } from '../../services/router.js';
import { decodeContent } from '../../translators/onem2m/content.js';
import { fromHeaders } from '../../translators/onem2m/http-binding.js';
import { RSC, statusOfRsc } from '../../translators/onem2m/status.js';
import { HttpBody } from './body.js';
import { respond } from './respond.js';

/** A token completes it. */
export const NOTIFICATION_PATH = '/.bridge/notify/';

/** Who takes the notifications of the bridge's own subscriptions. */
export interface NotificationReceiver {
  expects(token: string): boolean;
  receive(token: string, content: ValueMap | undefined): void;
}

export interface NotificationOptions extends LimitOptions {
  readonly notifications?: NotificationReceiver;
}

/** Answers without waiting for anything that it sets off: a CSE may serve no other request until it has the answer. */
export async function takeNotification(
  token: string,
  request: IncomingMessage,
  response: ServerResponse,
  { notifications, limits }: NotificationOptions,
): Promise<void> {
  if (!notifications?.expects(token)) {
    return respond(response, problemReply(new BridgeError('not-found', 'the bridge has no such subscription')));
  }
  let content;
  try {
    content = decodeContent(await new HttpBody(request, { limits }).read(), { limits });
    const { rqi, rvi } = fromHeaders(request.headers) ?? {};
    respond(response, { status: statusOfRsc(RSC.ok), parameters: { rsc: RSC.ok, rqi, rvi } });
  } catch (error) {
    respond(response, problemReply(asBridgeError(error)));
  }
  // A notification that is refused, as for its size, still tells of a change.
  notifications.receive(token, content);
}

const VERIFICATION = { 'm2m:sgn': { vrq: true } };
/** What `node:http` answers to a request that it cannot parse, unless it has a listener for that. Otherwise 400. */
const CLIENT_ERRORS: Partial<Record<string, number>> = {
  ERR_HTTP_REQUEST_TIMEOUT: 408,
  HPE_CHUNK_EXTENSIONS_OVERFLOW: 413,
  HPE_HEADER_OVERFLOW: 431,
};

/**
 * tinyIoT sends a verification request to the address of the subscribed-to resource, with no leading slash, so that
 * `node:http` cannot parse it. Its content holds the notificationURI, whose token shows that the bridge asked for it.
 */
export function acceptMisaddressedVerifications(server: Server, notifications: NotificationReceiver): void {
  server.on('clientError', ({ code = '', rawPacket }: Error & { code?: string; rawPacket?: Buffer }, socket) => {
    const text = code === 'HPE_INVALID_URL' ? (rawPacket?.toString('latin1') ?? '') : '';
    const [token = ''] = text.split(NOTIFICATION_PATH, 2)[1]?.split('"', 1) ?? [];
    const isVerification = text.includes('"vrq"') && notifications.expects(token);
    if (isVerification) notifications.receive(token, VERIFICATION);
    const status = isVerification ? 200 : (CLIENT_ERRORS[code] ?? 400);
    const headers = isVerification ? `X-M2M-RSC: ${RSC.ok}\r\nContent-Length: 0\r\n` : '';
    if (socket.writable) {
      socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}\r\n${headers}Connection: close\r\n\r\n`);
    }
    socket.destroy();
  });
}
