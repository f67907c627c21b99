import type { Children, Description, Examples, Outgoing, Translation } from '../services/explorer/replies.js';
import { credentials } from './credentials.js';
import { stringifyJson } from './json.js';
import { parentOf, targetOf } from './paths.js';
import type { SenmlRecord } from './records.js';

/** The bridge's root, with whatever prefix it is mounted under, and a final slash. */
export const BASE = new URL('..', location.href).href;
export const ETCH_TYPE = 'application/senml-etch+json';

/** The bridge's own answer that it will not, or cannot. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Sends a request with the user's credentials, unless it has its own. */
export async function send({ method, target, headers, body }: Outgoing, signal?: AbortSignal): Promise<Response> {
  const url = new URL(BASE + target.slice(1));
  if (!url.href.startsWith(BASE)) throw new Error('The target lies outside the bridge.');
  const { originator, token } = credentials;
  const all = new Headers({
    ...(originator && { 'X-M2M-Origin': originator }),
    ...(token && { Authorization: `Bearer ${token}` }),
    ...headers,
  });
  try {
    return await fetch(url, { method, headers: all, body, signal, cache: 'no-store', redirect: 'error' });
  } catch (cause) {
    throw new Error('The bridge cannot be reached.', { cause });
  }
}

/** The same, for a request that must succeed. */
export async function ask(request: Outgoing, signal?: AbortSignal): Promise<Response> {
  const response = await send(request, signal);
  if (response.ok) return response;
  throw refusalOf(await response.text(), response.status);
}

/** Reads problem details (RFC 9457). A proxy or a host application may have answered with anything else. */
export function refusalOf(text: string, httpStatus = 500): Refusal {
  try {
    const { status = httpStatus, detail } = JSON.parse(text) as { status?: number; detail?: string };
    if (detail) return new Refusal(status, detail);
  } catch {
    // The status is all that is known.
  }
  return new Refusal(httpStatus, `The reply has the status ${httpStatus}.`);
}

export function childrenOf(path: string): Promise<Children> {
  return askService(`children?path=${encodeURIComponent(path)}`);
}

export function descriptionsOf(names: readonly string[]): Promise<Description[]> {
  return askService('descriptions', names.join('\n'));
}

export function examplesOf(mount: string): Promise<Examples> {
  return askService(`examples?mount=${encodeURIComponent(mount)}`);
}

async function askService<T>(route: string, body?: string): Promise<T> {
  const method = body === undefined ? 'GET' : 'POST';
  return (await ask({ method, target: `/.bridge/explorer/${route}`, headers: {}, body })).json() as Promise<T>;
}

export async function translate(body: string, signal: AbortSignal): Promise<Translation> {
  const target = `/.bridge/explorer/translation?base=${encodeURIComponent(BASE)}&token=${String(credentials.token !== '')}`;
  const as = async (identity: Outgoing['headers']): Promise<Translation> => {
    const headers = { 'Content-Type': 'text/plain; charset=utf-8', ...identity };
    return (await ask({ method: 'POST', target, headers, body }, signal)).json() as Promise<Translation>;
  };
  // The service reads as its caller. To see what the request's own originator would, ask as that one.
  const first = await as({});
  const { originator = credentials.originator } = first;
  return originator === credentials.originator ? first : as({ 'X-M2M-Origin': originator });
}

export async function patch(record: SenmlRecord): Promise<void> {
  const target = targetOf(parentOf(record.n));
  await ask({ method: 'PATCH', target, headers: { 'Content-Type': ETCH_TYPE }, body: stringifyJson([record]) });
}
