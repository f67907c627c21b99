import type { Outgoing } from '../services/explorer/replies.js';
import { ask, ETCH_TYPE, Refusal, refusalOf } from './api.js';
import { targetOf } from './paths.js';
import { parsePack, type SenmlRecord } from './records.js';

const EVENT_STREAM = 'text/event-stream';
const FIRST_RETRY_MS = 1000;
const LAST_RETRY_MS = 15_000;
const UNAVAILABLE = 503;

export interface Observer {
  records(records: SenmlRecord[], isLive: boolean): void;
  /** The stream is over. Unless `isFinal`, another will be tried. */
  interrupted(error: unknown, isFinal: boolean): void;
}

/** Follows a resource, or with `name` one name's Records, over one connection until `signal` aborts. `query` has the range. */
export async function follow(
  path: string,
  name: string | undefined,
  query: string,
  observer: Observer,
  signal: AbortSignal,
): Promise<void> {
  const request = (accept: string): Outgoing => ({
    method: name ? 'POST' : 'GET',
    target: targetOf(path) + query,
    headers: { Accept: accept, ...(name && { 'Content-Type': ETCH_TYPE }) },
    body: name && JSON.stringify([{ n: name }]),
  });
  let wait = FIRST_RETRY_MS;
  const read = async (): Promise<void> => {
    try {
      for await (const data of eventsOf(await ask(request(EVENT_STREAM), signal))) {
        observer.records(parsePack(data), true);
        wait = FIRST_RETRY_MS;
      }
    } catch (error) {
      // A bridge with no room for another observer still answers a read.
      if (!(error instanceof Refusal) || error.status !== UNAVAILABLE) throw error;
      observer.records(parsePack(await (await ask(request('application/senml+json'), signal)).text()), false);
    }
  };

  for (;;) {
    const error = await read().catch((cause: unknown) => cause);
    if (signal.aborted) return;
    const isFinal = error instanceof Refusal && error.status < 500 && error.status !== 429;
    observer.interrupted(error, isFinal);
    if (isFinal) return;
    await new Promise((resolve) => setTimeout(resolve, wait));
    wait = Math.min(wait * 2, LAST_RETRY_MS);
  }
}

/** The data of each event. `EventSource` would do this, but cannot send headers. */
async function* eventsOf({ body, headers }: Response): AsyncGenerator<string> {
  if (!body) return;
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  try {
    // The bridge leaves a path that it does not know to the application that hosts it.
    if (!headers.get('Content-Type')?.startsWith(EVENT_STREAM))
      throw new Refusal(404, 'The bridge has no resource here.');
    let rest = '';
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      const events = (rest + chunk.value).split('\n\n');
      rest = events.pop() ?? '';
      for (const event of events) {
        const data = /(?:^|\n)data: ([^\n]*)/.exec(event)?.[1];
        if (data === undefined) continue;
        if (event.startsWith('event: error')) throw refusalOf(data);
        yield data;
      }
    }
  } finally {
    await reader.cancel().catch(() => undefined);
  }
}
