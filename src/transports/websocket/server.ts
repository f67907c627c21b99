import type { IncomingMessage } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { WebSocketServer } from 'ws';
import { asBridgeError, isKind, type BridgeError } from '../../base/error.js';
import { limitOf } from '../../base/limits.js';
import { Quota } from '../../base/quota.js';
import { problemReply, type Outcome } from '../../services/router.js';
import type { Connection } from '../../trees/mount.js';
import type { CorsOptions } from '../http/cors.js';
import { credentialsOf } from '../http/credentials.js';
import { refuseOnSocket } from '../http/respond.js';
import { requestFor, Responder, type ResponderOptions } from '../primitives.js';
import { Client, CLOSE, TRANSPORT, type ClientParts } from './client.js';
import { checkOrigin, subprotocolOf } from './handshake.js';

export type WebSocketOptions = ResponderOptions & CorsOptions;

const SWITCHING_PROTOCOLS = 101;
const RETRY_MS = 1000;

/** oneM2M over WebSocket (TS-0020), on connections that the HTTP server hands over. */
export class Server {
  /** Each with whom it was let in as. */
  private readonly clients = new Map<Client, string>();
  private readonly upgrader: WebSocketServer;
  private readonly parts: ClientParts;
  private readonly pulse: NodeJS.Timeout;

  constructor(private readonly options: WebSocketOptions) {
    this.upgrader = new WebSocketServer({
      noServer: true,
      clientTracking: false,
      maxPayload: limitOf(options, 'messageBytes'),
      // The decoders name the place of a fault in the text, in a response.
      skipUTF8Validation: true,
      handleProtocols: (_, handshake) => subprotocolOf(handshake).name,
    });
    const buffers = new Quota('what is held for WebSocket clients', 'httpBufferBytes', options);
    this.parts = { responder: new Responder(TRANSPORT, options), buffers, options };
    const checkPulses = (): void => this.clients.forEach((_, client) => client.checkPulse());
    this.pulse = setInterval(checkPulses, limitOf(options, 'httpTimeoutMs')).unref();
  }

  async accept(handshake: IncomingMessage, head: Buffer): Promise<void> {
    const { socket } = handshake;
    const outcome = await this.admit(handshake);
    let format;
    try {
      if (outcome.reply?.problem) throw outcome.reply.problem;
      checkOrigin(handshake, this.options);
      ({ format } = subprotocolOf(handshake));
    } catch (error) {
      const problem = asBridgeError(error);
      const refusal = problemReply(problem);
      outcome.answered(refusal.status.http, problem.message);
      return refuseOnSocket(socket, refusal);
    }
    this.upgrader.handleUpgrade(handshake, socket, head, (webSocket) => {
      outcome.answered(SWITCHING_PROTOCOLS);
      const client = new Client(webSocket, handshake, format, this.parts);
      this.clients.set(client, identityIn(outcome));
      webSocket.once('close', () => this.clients.delete(client));
      void this.confirm(client);
    });
  }

  /** After a reload, ends the connections whose credentials no longer stand for the same principal and originator. */
  judgeAnew(): void {
    for (const client of this.clients.keys()) void this.confirm(client);
  }

  async close(waitMs: number): Promise<void> {
    clearInterval(this.pulse);
    this.upgrader.close();
    const clients = [...this.clients.keys()];
    await Promise.all(clients.map((client) => client.close(CLOSE.goingAway, 'the bridge is shutting down', waitMs)));
  }

  /** Has the router judge the credentials of a handshake. With a connection, the CSEs can then reach that. */
  private admit(handshake: IncomingMessage, connection?: Connection): Promise<Outcome> {
    const { headers, socket } = handshake;
    const sender = { credentials: credentialsOf(handshake), headers, message: { connection } };
    const request = requestFor(TRANSPORT, socket.remoteAddress ?? '', sender);
    const parameters = { fr: headers['x-m2m-origin']?.toString() };
    return this.options.router.serve({ ...request, method: 'CONNECT', parameters });
  }

  private async confirm(client: Client): Promise<void> {
    let problem: BridgeError | undefined;
    do {
      if (problem) await sleep(RETRY_MS, undefined, { ref: false });
      if (client.closed.aborted) return;
      const outcome = await this.admit(client.handshake, client);
      problem = outcome.reply?.problem;
      if (problem ? isKind(problem, 'unauthenticated', 'denied') : identityIn(outcome) !== this.clients.get(client))
        return client.close(CLOSE.policyViolation, 'the credentials of the handshake no longer hold');
    } while (isKind(problem, 'too-many'));
  }
}

function identityIn({ context: { principal, originator } }: Outcome): string {
  return JSON.stringify([principal, originator]);
}
