import { randomUUID } from 'node:crypto';
import { Agent } from 'undici';
import { limitOf, type LimitOptions } from '../../base/limits.js';
import { upstreamFailure, upstreamTimeout } from '../../base/upstream.js';
import { isKind } from '../../base/error.js';
import type { ValueMap } from '../../base/value.js';
import { detectFormat, type Format } from '../../formats/format.js';
import { decodeContent } from '../../translators/onem2m/content.js';
import { fromHeaders, toHeaders } from '../../translators/onem2m/http-binding.js';
import { parseResource, tyOf } from '../../translators/onem2m/resource.js';
import { RSC } from '../../translators/onem2m/status.js';
import type { CseCredentials } from '../../trees/cse/pools.js';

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

/** The attributes in an answer, if it has a resource of the type `ty`. */
export function attributesIn({ rsc, content }: Answer, ty: number): ValueMap | undefined {
  const resource = rsc === RSC.ok ? parseResource(content) : undefined;
  return resource && tyOf(resource) === ty ? resource.attributes : undefined;
}

/** Sends GET requests as they are written, with none of the bridge's repairs. It has no way to send another method. */
export class Probe {
  private readonly agent: Agent;

  constructor(
    private readonly origin: string,
    private readonly options: CseCredentials & LimitOptions,
  ) {
    // Some CSEs leave the body of a GET unread, and take it for the start of the next request on that connection.
    this.agent = new Agent({
      pipelining: 0,
      connect: { ...options.pems },
      maxResponseSize: limitOf(options, 'upstreamBodyBytes'),
    });
  }

  /** Rejects if there is no answer in time. */
  async ask(
    question: Question,
    caller: Caller,
    timeoutMs = limitOf(this.options, 'upstreamTimeoutMs'),
  ): Promise<Answer> {
    const { origin } = this;
    const { target, body, format = 'json' } = question;
    const headers = {
      ...toHeaders({ fr: caller.originator, rvi: caller.release, rqi: randomUUID(), tkns: this.options.authorization }),
      Accept: `application/${format}`,
      ...(body && { 'Content-Type': 'application/json' }),
    };
    const request = { origin, path: target, headers, body: body && JSON.stringify(body) };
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
