import { randomUUID } from 'node:crypto';
import { Agent } from 'undici';
import { limitOf, type LimitOptions } from '../../base/limits.js';
import { upstreamFailure, upstreamTimeout } from '../../base/upstream.js';
import { isKind } from '../../base/error.js';
import type { ValueMap } from '../../base/value.js';
import { detectFormat, type Format } from '../../formats/format.js';
import { decodeContent } from '../../translators/onem2m/content.js';
import { fromHeaders, toHeaders } from '../../translators/onem2m/http-binding.js';

export interface Question {
  /** As it goes on the wire. */
  readonly target: string;
  readonly body?: ValueMap;
  readonly format?: Format;
}

export interface Caller {
  readonly originator?: string;
  readonly release: string;
}

export interface Answer {
  readonly status: number;
  /** Absent if the server does not speak oneM2M. */
  readonly rsc?: number;
  /** Both are absent if the body is empty or unreadable. */
  readonly content?: ValueMap;
  readonly format?: Format;
  readonly ms: number;
}

/** Sends GET requests as they are written, with none of the bridge's repairs. It has no way to send another method. */
export class Probe {
  private readonly agent: Agent;

  /** `root` is the URL that comes before every target. */
  constructor(
    private readonly root: string,
    private readonly options: LimitOptions,
  ) {
    // Some CSEs leave the body of a GET unread, and take it for the start of the next request on that connection.
    this.agent = new Agent({ pipelining: 0, maxResponseSize: limitOf(options, 'upstreamBodyBytes') });
  }

  /** Rejects if there is no answer in time. */
  async ask(
    question: Question,
    caller: Caller,
    timeoutMs = limitOf(this.options, 'upstreamTimeoutMs'),
  ): Promise<Answer> {
    const { origin, pathname } = new URL(this.root);
    const { target, body, format = 'json' } = question;
    const headers = {
      ...toHeaders({ fr: caller.originator, rvi: caller.release, rqi: randomUUID() }),
      Accept: `application/${format}`,
      ...(body && { 'Content-Type': 'application/json' }),
    };
    const request = { origin, path: pathname.replace(/\/$/, '') + target, headers, body: body && JSON.stringify(body) };
    const signal = AbortSignal.timeout(timeoutMs);
    const start = performance.now();
    try {
      const response = await this.agent.request({ ...request, method: 'GET', signal });
      const bytes = Buffer.from(await response.body.arrayBuffer());
      const rsc = fromHeaders(response.headers)?.rsc;
      const ms = performance.now() - start;
      return { status: response.statusCode, rsc: typeof rsc === 'number' ? rsc : undefined, ms, ...this.decode(bytes) };
    } catch (cause) {
      if (signal.aborted) throw upstreamTimeout(origin, { limits: { upstreamTimeoutMs: timeoutMs } });
      throw upstreamFailure(origin, cause, this.options);
    }
  }

  close(): Promise<void> {
    return this.agent.destroy();
  }

  private decode(bytes: Buffer): Pick<Answer, 'content' | 'format'> {
    try {
      return bytes.length > 0 ? { content: decodeContent(bytes, this.options), format: detectFormat(bytes) } : {};
    } catch (error) {
      if (isKind(error, 'malformed', 'invalid', 'unsupported-type', 'too-large')) return {};
      throw error;
    }
  }
}
