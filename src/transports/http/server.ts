import { once } from 'node:events';
import { createServer, type IncomingMessage, type RequestListener, type Server } from 'node:http';
import type { Server as HttpsServer } from 'node:https';
import { Socket, type AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import { BridgeError, messageOf } from '../../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../../base/limits.js';
import { problemReply } from '../../services/router.js';
import { requestIdOf, type Answered, type Reply } from '../../services/service.js';
import { RSC, statusOfRsc } from '../../translators/onem2m/status.js';
import type { Listener } from '../listener.js';
import type { HttpHandler } from './handler.js';
import { takeMisaddressedVerification, type NotificationReceiver } from './notifications.js';
import { rawResponse, refuseOnSocket, respond } from './respond.js';
import { TlsRenewal, type ServerTls } from './tls-renewal.js';
import type { Upgrades } from './upgrades.js';

export interface HttpServerOptions extends LimitOptions {
  readonly host: string;
  readonly port: number;
  readonly tls?: ServerTls;
  readonly notifications?: NotificationReceiver;
  readonly upgrades?: Upgrades;
  /** Hears of the replies that the server gives itself, which no router sees. */
  readonly onAnswer?: (answered: Answered) => void;
}

/** Connections past the limit that still get a reply. Any more are closed unanswered. */
const SPARE_CONNECTIONS = 256;
/** Longer than the 60 s for which load balancers keep a connection, so that none is closed under a request. */
const KEEP_ALIVE_MS = 65_000;
const CHECK_MS = 250;
const CLOSING_CHECK_MS = 10;

/** The bridge's own HTTP listener. */
export class HttpServer implements Listener {
  private readonly sockets = new Set<Socket>();
  private isClosing = false;
  private renewal: TlsRenewal | undefined;

  private constructor(
    private readonly server: Server,
    private readonly options: HttpServerOptions,
  ) {}

  static async listen(handler: HttpHandler, options: HttpServerOptions): Promise<HttpServer> {
    const { host, port, tls } = options;
    const timeout = limitOf(options, 'httpTimeoutMs');
    const settings = {
      requestTimeout: timeout,
      headersTimeout: timeout,
      keepAliveTimeout: KEEP_ALIVE_MS,
      connectionsCheckingInterval: CHECK_MS,
      IncomingMessage: options.upgrades?.requestClass(),
    };
    // A certificate that is not trusted gets a 401 that says so, rather than a failed handshake.
    const server = tls
      ? (await import('node:https')).createServer({
          ...settings,
          ...tls,
          handshakeTimeout: timeout,
          requestCert: tls.ca !== undefined,
          rejectUnauthorized: false,
          allowHalfOpen: true,
        })
      : createServer(settings);
    // Node would otherwise drop the request of a client that shuts its side of the connection once it has sent that.
    Object.assign(server, { httpAllowHalfOpen: true });
    const own = new HttpServer(server, options);
    if (tls) own.renewal = new TlsRenewal(server as HttpsServer, tls, timeout);
    server.maxConnections = limitOf(options, 'httpConnections') + SPARE_CONNECTIONS;
    server.on('connection', (socket: Socket) => own.track(socket));
    server.on('request', own.guarded(handler));
    if (options.upgrades) server.on('upgrade', (request, _, head) => own.upgrade(request, head));
    server.on('clientError', (error, socket) => own.refuseUnparsed(error, socket));
    try {
      // The default backlog of 511 loses connections when many observers come back at once.
      await once(server.listen({ port, host, backlog: server.maxConnections }), 'listening');
    } catch (cause) {
      throw new BridgeError('internal', `cannot listen for HTTP on ${host}, port ${port}: ${messageOf(cause)}`, {
        cause,
      });
    }
    return own;
  }

  get url(): string {
    const { host, tls } = this.options;
    const { port } = this.server.address() as AddressInfo;
    return `${tls ? 'https' : 'http'}://${host.includes(':') ? `[${host}]` : host}:${port}`;
  }

  renew(tls: ServerTls): void {
    this.renewal?.renew(tls);
  }

  /** Gives the requests in flight up to `waitMs`. */
  async close(waitMs: number): Promise<void> {
    this.isClosing = true;
    const deadline = Date.now() + waitMs;
    const timer = setInterval(() => {
      this.server.closeIdleConnections();
      // Node does not count a connection as idle that has sent nothing yet.
      for (const socket of this.sockets) if (socket.bytesRead === 0 || Date.now() > deadline) socket.destroy();
    }, CLOSING_CHECK_MS);
    await once(this.server.close(), 'close');
    clearInterval(timer);
  }

  private track(socket: Socket): void {
    this.sockets.add(socket.once('close', () => this.sockets.delete(socket)));
  }

  private guarded(handler: HttpHandler): RequestListener {
    const limit = limitOf(this.options, 'httpConnections');
    const admitted = new WeakSet<Socket>();
    return (request, response) => {
      const isExcess = this.sockets.size > limit && !admitted.has(request.socket);
      if (isExcess || this.isClosing) response.shouldKeepAlive = false;
      if (isExcess) {
        const refusal = problemReply(overLimit('the bridge', 'httpConnections', limit));
        return respond(response, refusal, this.report(refusal, request.socket));
      }
      admitted.add(request.socket);
      handler(request, response);
    };
  }

  private upgrade(request: IncomingMessage, head: Buffer): void {
    // Node no longer listens to the connection.
    const { socket } = request;
    socket.on('error', () => socket.destroy());
    const limit = limitOf(this.options, 'httpConnections');
    if (this.sockets.size <= limit) return this.options.upgrades?.for(request)?.(request, head);
    const refusal = problemReply(overLimit('the bridge', 'httpConnections', limit));
    this.report(refusal, socket);
    refuseOnSocket(socket, refusal);
  }

  private refuseUnparsed(error: Error & { code?: string; rawPacket?: Buffer }, socket: Duplex): void {
    // A reply that has begun must not get another in its midst.
    const isReplying = (socket as { _httpMessage?: { headersSent: boolean } | null })._httpMessage?.headersSent;
    if (socket.writable && !isReplying) {
      const reply = this.replyTo(error);
      if (reply.problem) this.report(reply, socket);
      socket.write(rawResponse(reply));
    }
    socket.destroy();
  }

  /** Returns the ID that it gives the request. */
  private report({ status, problem }: Reply, socket: Duplex): string {
    const caller = (socket instanceof Socket ? socket.remoteAddress : undefined) ?? '';
    const requestId = requestIdOf(undefined);
    this.options.onAnswer?.({
      requestId,
      transport: 'http',
      status: status.http,
      ms: 0,
      caller,
      reason: problem?.message,
    });
    return requestId;
  }

  private replyTo({ code, rawPacket, message }: Error & { code?: string; rawPacket?: Buffer }): Reply {
    const { notifications } = this.options;
    if (
      code === 'HPE_INVALID_URL' &&
      rawPacket &&
      notifications &&
      takeMisaddressedVerification(rawPacket, notifications)
    ) {
      return { status: statusOfRsc(RSC.ok), parameters: { rsc: RSC.ok } };
    }
    if (code === 'ERR_HTTP_REQUEST_TIMEOUT') {
      return problemReply(
        overLimit('the wait for the request', 'httpTimeoutMs', limitOf(this.options, 'httpTimeoutMs')),
      );
    }
    const reply = problemReply(new BridgeError('malformed', `not valid HTTP: ${message}`));
    return code === 'HPE_HEADER_OVERFLOW' ? { ...reply, status: { ...reply.status, http: 431 } } : reply;
  }
}
