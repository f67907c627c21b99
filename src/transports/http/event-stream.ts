import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { RequestTarget } from '../../formats/request-target.js';
import type { Reply } from '../../services/service.js';
import { isCorePath } from '../../translators/ocf/baselines.js';
import { namesAttributes } from '../../translators/onem2m/http-binding.js';
import { contentOf } from './respond.js';

const EVENT_STREAM = 'text/event-stream';
/** Keeps proxies from closing a quiet stream, and finds a client that has gone without a word. */
const HEARTBEAT_MS = 25_000;
const END_OF_EVENT = Buffer.from('\n\n');

export function acceptsEvents(accept = ''): boolean {
  return /(^|,)\s*text\/event-stream\s*(?!\s*;\s*q=0(\.0*)?\s*(,|$))(;|,|$)/i.test(accept);
}

/** The type of each event's data: a JSON type that Accept also lists, or else SenML unless the target asks otherwise. */
export function eventDataType(accept: string, target: RequestTarget): string {
  const listed = /application\/([\w.-]+\+)?json/i.exec(accept)?.[0];
  const isOcf = isCorePath(target.path.slice(1)) || target.query.some(([key]) => key === 'if');
  return listed ?? (isOcf || namesAttributes(target) ? 'application/json' : 'application/senml+json');
}

/**
 * Sends a reply and its updates as server-sent events. A failure is an `error` event, and the last.
 * `admit` may put a refusal in the place of an update.
 */
export async function streamEvents(
  response: ServerResponse,
  first: Reply,
  closed: AbortSignal,
  admit: (update: Reply) => Reply,
): Promise<void> {
  response.writeHead(200, { 'Content-Type': EVENT_STREAM, 'Cache-Control': 'no-store', 'X-Accel-Buffering': 'no' });
  const heartbeat = setInterval(() => response.writableNeedDrain || response.write(':\n\n'), HEARTBEAT_MS);
  // The next state is read only when the client has taken the last, so a slow one skips to the latest.
  const send = async (reply: Reply): Promise<void> => {
    if (!response.write(eventOf(reply))) await once(response, 'drain', { signal: closed }).catch(() => undefined);
  };
  try {
    await send(first);
    for await (const update of first.updates ?? []) {
      const reply = admit(update);
      await send(reply);
      if (reply !== update) break;
    }
  } finally {
    clearInterval(heartbeat);
    response.end();
  }
}

function eventOf(reply: Reply): Buffer {
  const start = Buffer.from(`${reply.status.http >= 400 ? 'event: error\n' : ''}data: `);
  return Buffer.concat([start, contentOf(reply)?.bytes ?? Buffer.alloc(0), END_OF_EVENT]);
}
