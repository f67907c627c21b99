import type { IncomingMessage, ServerResponse } from 'node:http';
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

/**
 * tinyIoT sends a verification request to the address of the subscribed-to resource, with no leading slash, so that
 * `node:http` cannot parse it. Its content holds the notificationURI, whose token shows that the bridge asked for it.
 */
export function takeMisaddressedVerification(packet: Buffer, notifications: NotificationReceiver): boolean {
  const text = packet.toString('latin1');
  const [token = ''] = text.split(NOTIFICATION_PATH, 2)[1]?.split('"', 1) ?? [];
  const isVerification = text.includes('"vrq"') && notifications.expects(token);
  if (isVerification) notifications.receive(token, VERIFICATION);
  return isVerification;
}
