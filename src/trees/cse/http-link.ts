import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { errors, type Dispatcher } from 'undici';
import { merge } from '../../base/collections.js';
import { BridgeError, messageOf, quote } from '../../base/error.js';
import { fieldIn, type HeaderFields } from '../../base/headers.js';
import { limitOf, overLimit, type LimitOptions } from '../../base/limits.js';
import { Quota } from '../../base/quota.js';
import { GatewayRefusal, UnreadableReply, upstreamFailure } from '../../base/upstream.js';
import { pickEntries, type ValueMap } from '../../base/value.js';
import { parseMediaType } from '../../formats/media-type.js';
import { decodeContent } from '../../translators/onem2m/content.js';
import { returnedHeaders, type Envelope } from '../../translators/onem2m/envelope.js';
import { fromHeaders, toHttpRequest, type HttpRequest } from '../../translators/onem2m/http-binding.js';
import { isPollingChannel, type Schedule } from '../../translators/onem2m/schedule.js';
import { isSuccess, rscOfHttp } from '../../translators/onem2m/status.js';
import { chunksOf, type RelayedRequest, type RelayedResponse } from '../mount.js';
import type { CseUrl } from './cse-url.js';
import { Exchange, type HttpReply } from './exchange.js';
import { ENVELOPE, SHARED_HEADERS, type Link, type Send } from './link.js';
import { Pools, type CseCredentials } from './pools.js';
import { isBlocking, responseTypeIn, waitFor, type Wait } from './wait.js';

export interface HttpLinkOptions extends LimitOptions {
  /** The Release Version Indicator for a request that has none. */
  readonly release?: string;
  /** Gives the same object until the credentials change. */
  readonly credentials?: () => CseCredentials;
}

/** The newest release that ACME, tinyIoT and both lines of Mobius all accept. */
export const DEFAULT_RELEASE = '3';
/** So much of each reply counts against no quota, as the limit on waiting requests bounds it. */
export const SMALL_REPLY_BYTES = 65_536;

interface HttpResponse {
  readonly status: number;
  readonly headers: HeaderFields;
  readonly body: Buffer;
}

/** RFC 9110, section 9.2.1. */
export function isSafeMethod(method: string): boolean {
  return method === 'GET' || method === 'HEAD' || method === 'OPTIONS';
}

/** A CSE that answers with one of these and no oneM2M header is taken at its word. Any other is a gateway's. */
const PLAIN_REFUSALS = new Set([400, 403, 404, 405, 406, 409, 415, 500, 501]);
/** How the HTTP client reports that the other side has closed a connection. */
const CLOSED = new Set(['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE']);
/** How oneM2M content starts in JSON: with a root element that has a namespace. */
const CONTENT_START = /^\W*\{\s*"[\w-]+:[\w-]+"/;

/** A CSE over HTTP. Primitives go in JSON, which every CSE speaks. */
export class HttpLink implements Link {
  private readonly pools: Pools;
  /** What messages call the CSE. */
  private readonly label: string;
  private readonly arriving: Quota;
  private readonly smallBytes: number;

  constructor(
    private readonly url: CseUrl,
    private readonly options: HttpLinkOptions = {},
  ) {
    this.pools = new Pools(url.origin, () => options.credentials?.(), limitOf(options, 'upstreamTimeoutMs'));
    this.label = `the CSE at ${url.origin}`;
    this.arriving = new Quota(`what is arriving from ${this.label}`, 'upstreamBodyBytes', options);
    this.smallBytes = Math.min(limitOf(options, 'upstreamBodyBytes'), SMALL_REPLY_BYTES);
  }

  readonly send: Send = async (request) => {
    const envelope = request[ENVELOPE];
    const passed = envelope?.headers ?? {};
    const authorization = passed.authorization ?? this.options.credentials?.().authorization;
    const release = envelope?.release ?? this.options.release ?? DEFAULT_RELEASE;
    const { rqi = randomUUID(), rvi = release, tkns = authorization } = request;
    const own = toHttpRequest(merge(request, { rqi, rvi, tkns }), { style: 'binding' });
    const headers = Object.assign(
      pickEntries(passed, (name) => name !== 'authorization'),
      own.headers,
    );
    const reply = await this.exchange({ ...own, headers }, envelope?.schedule);

    // A cookie is for the one caller whose request it answers.
    const returned = returnedHeaders(reply.headers);
    const shared = pickEntries(returned, (name) => name !== 'set-cookie');
    envelope?.receive(returned);
    const parameters = fromHeaders(reply.headers) ?? {};
    const rsc = typeof parameters.rsc === 'number' ? parameters.rsc : this.rscOfPlain(reply, shared);
    return Object.assign(parameters, {
      rsc,
      rqi: request.rqi,
      pc: this.contentOf(reply, rsc),
      [SHARED_HEADERS]: shared,
    });
  };

  async relay(request: RelayedRequest, envelope?: Envelope): Promise<RelayedResponse> {
    const { method, target, headers, body } = request;
    const authorization = this.options.credentials?.().authorization;
    const lacksOwn = authorization !== undefined && fieldIn(headers, 'authorization') === undefined;
    const wait = this.waitFor(request, envelope?.schedule);
    const exchange = new Exchange();
    // The CSE goes on with a write whose client has left, and only the reply tells when that is over.
    if (isSafeMethod(method)) request.onAbandoned(() => exchange.abort(new Error('the caller has left')));
    try {
      const reply = await this.request(exchange, target, {
        method,
        path: this.url.pathPrefix + target,
        headers: lacksOwn ? [...headers, 'Authorization', authorization] : [...headers],
        body,
        // A long poll lasts for as long as its caller and the CSE like.
        headersTimeout: isLongPoll(request) ? 0 : wait.ms,
        bodyTimeout: limitOf(this.options, 'upstreamTimeoutMs'),
      });
      return {
        status: reply.status,
        headers: reply.rawHeaders.map((text) => text.toString('latin1')),
        body: reply.body,
      };
    } catch (cause) {
      throw cause instanceof errors.HeadersTimeoutError
        ? wait.failure()
        : upstreamFailure(this.label, cause, this.options);
    }
  }

  async close(): Promise<void> {
    await this.pools.destroy();
  }

  private async exchange(request: HttpRequest, schedule: Schedule | undefined): Promise<HttpResponse> {
    const { method, target, headers, body } = request;
    const wait = this.waitFor(request, schedule);
    const exchange = new Exchange();
    const timer = setTimeout(() => exchange.abort(wait.failure()), wait.ms);
    try {
      const options = { method, path: this.url.pathPrefix + target, headers, body, headersTimeout: 0 };
      const { status, headers: fields, body: content } = await this.request(exchange, target, options);
      const isSmall = Buffer.isBuffer(content) && content.length <= this.smallBytes;
      return { status, headers: fields, body: isSmall ? content : await this.collect(content) };
    } catch (cause) {
      throw upstreamFailure(this.label, cause, this.options);
    } finally {
      clearTimeout(timer);
    }
  }

  /** A server may close an idle connection just as a request is sent. One that has no effect is then sent again. */
  private async request(exchange: Exchange, target: string, options: Dispatcher.DispatchOptions): Promise<HttpReply> {
    const { method, body } = options;
    try {
      return await exchange.send(this.pools.current.kept, options);
    } catch (error) {
      const hasEffect = !isSafeMethod(method) || isPollingChannel(target) || !isBlocking(responseTypeIn(target));
      const { code = '' } = Object(error) as { code?: string };
      if (hasEffect || body instanceof Readable || !CLOSED.has(code)) throw error;
      return exchange.send(this.pools.current.fresh, options);
    }
  }

  private waitFor(request: Pick<HttpRequest, 'method' | 'target'>, schedule: Schedule | undefined): Wait {
    const { limits } = this.options;
    const responseType = responseTypeIn(request.target);
    return waitFor({ peer: this.label, limits, schedule, isLongPoll: isLongPoll(request), responseType });
  }

  /** The Response Status Code for a reply that has none. Throws unless the CSE itself can have meant it. */
  private rscOfPlain({ status, headers, body }: HttpResponse, returned: HeaderFields): number {
    if (PLAIN_REFUSALS.has(status) || fromHeaders(headers)) return rscOfHttp(status);
    if (status < 300) {
      // A gateway's login page has status 200 too, and the request has then gone nowhere.
      if (CONTENT_START.test(body.toString('latin1', 0, 256))) return rscOfHttp(status);
      throw new UnreadableReply(`the reply from ${this.label} has HTTP status ${status}, but nothing of oneM2M in it`);
    }
    if (status >= 400) throw new GatewayRefusal(this.label, status, returned);
    // A client that followed it would send the CSE a request that only the bridge understands.
    const location = quote(headers.location?.toString() ?? '');
    throw new BridgeError('upstream', `${this.label} redirects to ${location}, with HTTP status ${status}`);
  }

  private async collect(body: HttpReply['body']): Promise<Buffer> {
    const limit = limitOf(this.options, 'upstreamBodyBytes');
    const chunks = [];
    let size = 0;
    const releases = [];
    try {
      for await (const chunk of chunksOf(body)) {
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

function isLongPoll({ method, target }: Pick<HttpRequest, 'method' | 'target'>): boolean {
  return method === 'GET' && isPollingChannel(target);
}
