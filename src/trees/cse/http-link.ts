import { randomUUID } from 'node:crypto';
import { Pool, type Dispatcher } from 'undici';
import { messageOf } from '../../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../../base/limits.js';
import { Quota } from '../../base/quota.js';
import { UnreadableReply, upstreamFailure, upstreamTimeout } from '../../base/upstream.js';
import type { ValueMap } from '../../base/value.js';
import { parseMediaType } from '../../formats/media-type.js';
import { decodeContent } from '../../translators/onem2m/content.js';
import {
  fromHeaders,
  toHttpRequest,
  type HttpHeaders,
  type HttpRequest,
} from '../../translators/onem2m/http-binding.js';
import { isSuccess, rscOfHttp } from '../../translators/onem2m/status.js';
import type { RelayedRequest, RelayedResponse } from '../mount.js';
import type { CseUrl } from './cse-url.js';
import type { Link, Send } from './link.js';

export interface HttpLinkOptions extends LimitOptions {
  /** The Release Version Indicator for a request that has none. */
  readonly release?: string;
  /** The authorities to trust in the place of Node's, and a client certificate. */
  readonly pems?: { readonly ca?: Buffer; readonly cert?: Buffer; readonly key?: Buffer };
  /** The Authorization header for a request that has none. */
  readonly authorization?: string;
}

/** The newest release that ACME, tinyIoT and both lines of Mobius all accept. */
export const DEFAULT_RELEASE = '3';
/** So much of each reply counts against no quota, as the limit on waiting requests bounds it. */
export const SMALL_REPLY_BYTES = 65_536;

interface HttpResponse {
  readonly status: number;
  readonly headers: HttpHeaders;
  readonly body: Buffer;
}

/** RFC 9110, section 9.2.1. */
export function isSafeMethod(method: string): boolean {
  return method === 'GET' || method === 'HEAD' || method === 'OPTIONS';
}

/** A RETRIEVE of a polling channel waits until there is something to deliver. */
const LONG_POLL = /\/pcu(\?|$)/;

/** A CSE over HTTP. Primitives go in JSON, which every CSE speaks. */
export class HttpLink implements Link {
  private readonly dispatcher: Dispatcher;
  /** What messages call the CSE. */
  private readonly label: string;
  private readonly arriving: Quota;

  constructor(
    private readonly url: CseUrl,
    private readonly options: HttpLinkOptions = {},
  ) {
    this.dispatcher = new Pool(url.origin, {
      connect: { ...options.pems, timeout: limitOf(options, 'upstreamTimeoutMs') },
    });
    this.label = `the CSE at ${url.origin}`;
    this.arriving = new Quota(`what is arriving from ${this.label}`, 'upstreamBodyBytes', options);
  }

  readonly send: Send = async (request) => {
    const {
      rqi = randomUUID(),
      rvi = this.options.release ?? DEFAULT_RELEASE,
      tkns = this.options.authorization,
    } = request;
    const { status, headers, body } = await this.exchange(
      toHttpRequest({ ...request, rqi, rvi, tkns }, { style: 'binding' }),
    );
    const parameters = fromHeaders(headers) ?? {};
    const rsc = typeof parameters.rsc === 'number' ? parameters.rsc : rscOfHttp(status);
    return { ...parameters, rsc, rqi: request.rqi, pc: this.contentOf({ status, headers, body }, rsc) };
  };

  async relay({ method, target, headers, body, signal }: RelayedRequest): Promise<RelayedResponse> {
    const timeout = limitOf(this.options, 'upstreamTimeoutMs');
    const isSafe = isSafeMethod(method);
    const { authorization } = this.options;
    const hasOwn = headers.some((text, index) => index % 2 === 0 && text.toLowerCase() === 'authorization');
    try {
      const response = await this.dispatcher.request({
        method,
        path: this.url.pathPrefix + target,
        headers: authorization === undefined || hasOwn ? [...headers] : [...headers, 'Authorization', authorization],
        body,
        headersTimeout: isSafe && LONG_POLL.test(target) ? 0 : timeout,
        bodyTimeout: timeout,
        responseHeaders: 'raw',
        // The CSE goes on with a write whose client has left, and only the reply tells when that is over.
        signal: isSafe ? signal : undefined,
      });
      return { status: response.statusCode, headers: response.headers as unknown as string[], body: response.body };
    } catch (cause) {
      throw upstreamFailure(this.label, cause, this.options);
    }
  }

  close(): Promise<void> {
    return this.dispatcher.destroy();
  }

  private async exchange({ method, target, headers, body }: HttpRequest): Promise<HttpResponse> {
    const deadline = new AbortController();
    const timer = setTimeout(
      () => deadline.abort(upstreamTimeout(this.label, this.options)),
      limitOf(this.options, 'upstreamTimeoutMs'),
    );
    try {
      const path = this.url.pathPrefix + target;
      const response = await this.dispatcher.request({ method, path, headers, body, signal: deadline.signal });
      return { status: response.statusCode, headers: response.headers, body: await this.collect(response.body) };
    } catch (cause) {
      throw upstreamFailure(this.label, cause, this.options);
    } finally {
      clearTimeout(timer);
    }
  }

  private async collect(body: AsyncIterable<Buffer>): Promise<Buffer> {
    const limit = limitOf(this.options, 'upstreamBodyBytes');
    const chunks = [];
    let size = 0;
    const releases = [];
    try {
      for await (const chunk of body) {
        if ((size += chunk.length) > limit) throw overLimit(`the reply of ${this.label}`, 'upstreamBodyBytes', limit);
        if (size > SMALL_REPLY_BYTES) releases.push(this.arriving.take(chunk.length));
        chunks.push(chunk);
      }
      return Buffer.concat(chunks);
    } finally {
      for (const release of releases) release();
    }
  }

  private contentOf({ status, headers, body }: HttpResponse, rsc: number): ValueMap | undefined {
    if (body.length === 0) return undefined;
    const { charset } = parseMediaType(headers['content-type']?.toString() ?? '').parameters;
    try {
      return decodeContent(body, { charset, limits: this.options.limits });
    } catch (cause) {
      // A refusal in HTML, as from a proxy on the way, is still a refusal.
      if (!isSuccess(rsc)) return { 'm2m:dbg': `${this.label} answered with HTTP status ${status}` };
      throw new UnreadableReply(`cannot read the reply of ${this.label}: ${messageOf(cause)}`, cause);
    }
  }
}
