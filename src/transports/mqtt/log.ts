import { quote } from '../../base/error.js';
import { FAILURE } from '../../base/status.js';
import { requestIdOf } from '../../services/service.js';
import type { MqttOptions } from './options.js';
import type { Message } from './session.js';

export const TRANSPORT = 'mqtt';

/** For a message that is neither run nor answered. */
export function logSkipped({ topic }: Message, reason: string, { onAnswer, onWarning }: MqttOptions): void {
  onWarning(`a message on ${quote(topic)} is skipped: ${reason}`);
  const status = FAILURE.malformed.rsc;
  onAnswer({ requestId: requestIdOf(undefined), transport: TRANSPORT, status, ms: 0, caller: TRANSPORT, reason });
}
