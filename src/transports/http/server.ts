import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { BridgeError, messageOf } from '../../base/error.js';
import type { HttpHandler } from './handler.js';
import { acceptMisaddressedVerifications, type NotificationReceiver } from './notifications.js';

/** The bridge's own HTTP listener. */
export class HttpServer {
  private constructor(
    private readonly server: Server,
    readonly url: string,
  ) {}

  static async listen(
    handler: HttpHandler,
    host: string,
    port: number,
    notifications?: NotificationReceiver,
  ): Promise<HttpServer> {
    const server = createServer((request, response) => handler(request, response));
    if (notifications) acceptMisaddressedVerifications(server, notifications);
    try {
      await once(server.listen(port, host), 'listening');
    } catch (cause) {
      throw new BridgeError('internal', `cannot listen for HTTP on ${host}, port ${port}: ${messageOf(cause)}`, {
        cause,
      });
    }
    const bound = server.address() as AddressInfo;
    return new HttpServer(server, `http://${host.includes(':') ? `[${host}]` : host}:${bound.port}`);
  }

  async close(): Promise<void> {
    const closed = once(this.server.close(), 'close');
    this.server.closeAllConnections();
    await closed;
  }
}
