import { createInterface } from 'node:readline';
import { Agent, type Dispatcher } from 'undici';
import { BridgeError } from '../../base/error.js';
import { Unanswered, upstreamFailure } from '../../base/upstream.js';
import { isMap } from '../../base/value.js';
import type { Config } from '../../config/config.js';
import { parseJson } from '../../formats/json.js';
import { originForm } from '../../formats/request-target.js';
import { decodePack, encodePack } from '../../senml/codecs/index.js';
import type { SenmlRecord } from '../../senml/record.js';
import { DRY_RUN, withQuery, type Remote } from './remote.js';

/** A Fetch goes as a POST. QUERY would say it better, but not every proxy passes it. */
export class HttpRemote implements Remote {
  private readonly agent: Agent;

  constructor(
    private readonly url: string,
    private readonly config: Config,
  ) {
    // A bridge may need several upstream time-outs to answer, so only a limit that is given applies.
    this.agent = new Agent({ headersTimeout: config.limits?.upstreamTimeoutMs ?? 0 });
  }

  async fetch(pack: SenmlRecord[]): Promise<SenmlRecord[]> {
    const body = await this.send('POST', pack, 'application/senml+json');
    return decodePack(await body.bytes(), this.config);
  }

  async patch(pack: SenmlRecord[]): Promise<void> {
    await (await this.send('PATCH', pack, 'application/senml+json')).dump();
  }

  async append(pack: SenmlRecord[], { isDryRun = false } = {}): Promise<void> {
    const type = 'application/senml+json';
    await (await this.send('POST', pack, type, { type, query: isDryRun ? [DRY_RUN] : [] })).dump();
  }

  async *watch(pack: SenmlRecord[], signal: AbortSignal): AsyncIterable<SenmlRecord[]> {
    let isError = false;
    try {
      for await (const line of createInterface(await this.send('POST', pack, 'text/event-stream', { signal }))) {
        const data = /^data: ?(.*)/s.exec(line)?.[1];
        if (data === undefined) isError ||= /^event: ?error$/.test(line);
        else if (isError) throw new BridgeError('upstream', `${this.url} ended the observation${detailOf(data)}`);
        else yield decodePack(data, this.config);
      }
    } catch (cause) {
      if (!signal.aborted) throw upstreamFailure(this.url, cause, this.config);
    }
  }

  close(): Promise<void> {
    return this.agent.destroy();
  }

  private async send(
    method: string,
    pack: SenmlRecord[],
    accept: string,
    {
      type = 'application/senml-etch+json',
      query = [],
      signal,
    }: { type?: string; query?: string[]; signal?: AbortSignal } = {},
  ): Promise<Dispatcher.ResponseData['body']> {
    const headers = {
      'Content-Type': type,
      Accept: accept,
      Authorization: process.env.SENML_BRIDGE_TOKEN && `Bearer ${process.env.SENML_BRIDGE_TOKEN}`,
      'X-M2M-Origin': this.config.originator,
    };
    const request = {
      origin: new URL(this.url).origin,
      path: originForm(withQuery(this.url, query)),
      method,
      headers,
      body: encodePack(pack),
      signal,
    };
    try {
      const { statusCode, body } = await this.agent.request(request);
      if (statusCode < 300) return body;
      const detail = detailOf(await body.text());
      const reason = `${this.url} answered ${statusCode}${detail}`;
      // A proxy that answers in the bridge's place does not know what became of the request.
      throw statusCode >= 500 && detail === '' ? new Unanswered(reason) : new BridgeError('upstream', reason);
    } catch (cause) {
      throw upstreamFailure(this.url, cause, this.config);
    }
  }
}

function detailOf(body: string): string {
  try {
    const problem = parseJson(body);
    return isMap(problem) && typeof problem.detail === 'string' ? `: ${problem.detail}` : '';
  } catch {
    return '';
  }
}
