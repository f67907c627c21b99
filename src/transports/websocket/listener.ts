import type { Upgrades } from '../http/upgrades.js';
import type { Listener } from '../listener.js';
import type { Server, WebSocketOptions } from './server.js';

/** Takes the WebSocket handshakes on the HTTP port. The rest of the transport is loaded with the first. */
export function listenForWebSockets(options: WebSocketOptions & { readonly upgrades: Upgrades }): Listener {
  let server: Promise<Server> | undefined;
  options.upgrades.set('websocket', (handshake, head) => {
    server ??= import('./server.js').then(({ Server }) => new Server(options));
    server
      .then((loaded) => loaded.accept(handshake, head))
      .catch((error: unknown) => {
        options.onError(error);
        handshake.socket.destroy();
      });
  });
  return {
    judgeAnew: () => void server?.then((loaded) => loaded.judgeAnew()),
    close: async (waitMs) => (await server)?.close(waitMs),
  };
}
