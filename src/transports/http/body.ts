import type { IncomingMessage } from 'node:http';
import { finished, PassThrough, type Readable } from 'node:stream';
import { asBridgeError, BridgeError, quote } from '../../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../../base/limits.js';
import { parseMediaType } from '../../formats/media-type.js';
import { iconv } from '../../formats/on-demand.js';
import { NO_BYTES, type Body } from '../../services/service.js';

/** A body of up to this size counts against no quota, as the limit on connections bounds it. */
export const SMALL_BODY_BYTES = 16_384;

function hasBody({ headers }: IncomingMessage): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length'] ?? 0) > 0;
}

/** A request's body for the next hop: its bytes if all have arrived, and else a stream that the hop may destroy. */
export function bodyToPass(request: IncomingMessage): Readable | Buffer | undefined {
  if (!hasBody(request)) return undefined;
  if (request.readableEnded) return alreadyParsed(request);
  if (request.complete) return drain(request);
  // To destroy the request's own stream would close the connection, and the caller would get no reply.
  const stream = request.pipe(new PassThrough());
  stream.on('error', () => undefined).on('close', () => request.resume());
  finished(request, (error) => error && stream.destroy(error));
  return stream;
}

/** From Node 26 on, `read()` gives only the first of the chunks that a stream holds. */
function drain(stream: Readable): Buffer {
  const chunks: Buffer[] = [];
  for (let chunk; (chunk = stream.read() as Buffer | null);) chunks.push(chunk);
  return chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks);
}

/** A request's body. What it reads goes back into the stream, so the request can still be passed on whole. */
export class HttpBody implements Body {
  private charged = SMALL_BODY_BYTES;

  /** `charge` hears of the bytes that are held, and throws to refuse them. */
  constructor(
    private readonly request: IncomingMessage,
    private readonly options: LimitOptions,
    private readonly charge?: (bytes: number) => void,
  ) {}

  get isEmpty(): boolean {
    return !hasBody(this.request);
  }

  async peek(size: number): Promise<Buffer> {
    if (!hasBody(this.request)) return NO_BYTES;
    return this.request.readableEnded
      ? alreadyParsed(this.request)
      : readAhead(this.request, size, (length) => this.hold(length));
  }

  async read(): Promise<Buffer> {
    const { 'content-length': length = 0, 'content-encoding': coding = 'identity' } = this.request.headers;
    if (coding.toLowerCase() !== 'identity' && !this.request.readableEnded) {
      throw new BridgeError('unsupported-type', `the content coding ${quote(coding)} is not supported`);
    }
    const limit = limitOf(this.options, 'httpBodyBytes');
    const body = Number(length) > limit ? undefined : await this.peek(limit + 1);
    if (!body || body.length > limit) throw overLimit('the body', 'httpBodyBytes', limit);
    return body;
  }

  private hold(length: number): void {
    if (length <= this.charged) return;
    this.charge?.(length - this.charged);
    this.charged = length;
  }
}

function readAhead(request: IncomingMessage, size: number, hold: (length: number) => void): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let length = 0;
    const stop = (): void => void request.off('readable', onReadable).off('close', onClose);
    const onClose = (): void => {
      stop();
      reject(new BridgeError('malformed', 'the connection closed before the body was complete'));
    };
    const onReadable = (): void => {
      // Reading from an empty stream that is complete would end it.
      while (length < size && request.readableLength > 0) {
        const chunk = request.read() as Buffer;
        chunks.push(chunk);
        length += chunk.length;
      }
      try {
        hold(length);
      } catch (error) {
        stop();
        return reject(asBridgeError(error));
      }
      if (length < size && !request.complete) return void request.read(0);
      stop();
      const bytes = Buffer.concat(chunks);
      if (bytes.length > 0) request.unshift(bytes);
      resolve(bytes);
    };
    if (request.destroyed) onClose();
    else if (request.complete) onReadable();
    else request.on('readable', onReadable).on('close', onClose);
  });
}

/** The body that an Express body parser ahead of the bridge has taken. */
function alreadyParsed(request: IncomingMessage & { body?: unknown }): Buffer {
  const { body = '' } = request;
  if (Buffer.isBuffer(body)) return body;
  const text = typeof body === 'string' ? body : JSON.stringify(body);
  // The request still names the charset that the parser has undone.
  const { charset = 'utf-8' } = parseMediaType(request.headers['content-type'] ?? '').parameters;
  return iconv().encodingExists(charset) ? iconv().encode(text, charset) : Buffer.from(text);
}
