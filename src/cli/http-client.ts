import { BridgeError, quote } from '../base/error.js';
import { upstreamFailure } from '../base/upstream.js';
import { isMap } from '../base/value.js';
import type { Config } from '../config/config.js';
import { parseJson } from '../formats/json.js';
import { decodePack, encodePack } from '../senml/codecs/index.js';
import type { SenmlRecord } from '../senml/record.js';

/** Sends a Fetch or Patch Pack to a server, and returns the pack in its reply, if there is one. */
export async function sendOverHttp(
  kind: 'fetch' | 'patch',
  url: string,
  pack: SenmlRecord[],
  config: Config,
): Promise<SenmlRecord[] | undefined> {
  if (!/^https?:/i.test(url) || !URL.canParse(url))
    throw new BridgeError('malformed', `${quote(url)} is not an HTTP URL`);
  const { request } = await import('undici');
  const headers = {
    'Content-Type': 'application/senml-etch+json',
    Accept: 'application/senml+json',
    'X-M2M-Origin': config.originator,
  };
  let status, body;
  try {
    // QUERY would say it better, but POST passes every proxy.
    const response = await request(url, {
      method: kind === 'fetch' ? 'POST' : 'PATCH',
      headers,
      body: encodePack(pack),
    });
    [status, body] = [response.statusCode, Buffer.from(await response.body.arrayBuffer())];
  } catch (cause) {
    throw upstreamFailure(url, cause, config);
  }
  if (status >= 300) throw new BridgeError('upstream', `${url} answered ${status}${detailOf(body)}`);
  return kind === 'fetch' ? decodePack(body, config) : undefined;
}

function detailOf(body: Buffer): string {
  try {
    const problem = parseJson(body.toString());
    return isMap(problem) && typeof problem.detail === 'string' ? `: ${problem.detail}` : '';
  } catch {
    return '';
  }
}
