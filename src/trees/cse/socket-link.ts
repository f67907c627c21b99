import { randomUUID } from 'node:crypto';
import { WebSocket } from 'ws';
import { BridgeError, messageOf, quote } from '../../base/error.js';
import { limitOf } from '../../base/limits.js';
import { Unanswered } from '../../base/upstream.js';
import { entriesOf, isMap, type ValueMap } from '../../base/value.js';
import { decodeContent, encodeContent } from '../../translators/onem2m/content.js';
import type { Envelope } from '../../translators/onem2m/envelope.js';
import { OP, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { isPollingChannel } from '../../translators/onem2m/schedule.js';
import type { Connection } from '../mount.js';
import { DEFAULT_RELEASE, type HttpLinkOptions } from './http-link.js';
import { ENVELOPE, type Send } from './link.js';
import { waitFor } from './wait.js';

/** TS-0004, tables 8.2.2-1 and 8.2.2-2. In any other member, a CSE might find a request that no rule has judged. */
const REQUEST_PARAMETERS = new Set(
  'op to fr rqi ty pc rids ot rqet rset oet rt rp rcn ec da gid fc drt tkns tids ltids tqi gret grtm asi aus auri sqi rvi vsi'.split(
    ' ',
  ),
);
const RESPONSE_PARAMETERS = new Set('rsc rqi pc to ot rset ec cnst cnot rvi vsi'.split(' '));
const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 10_000;

/** Whom a link is for. */
export interface LinkUser {
  readonly connection: Connection;
  readonly originator: string | undefined;
  readonly envelope: Envelope | undefined;
}

/**
 * A WebSocket to a CSE (TS-0020) for one caller and originator. The CSE's own requests on it, such as notifications, go
 * to that caller. It is opened again whenever it fails, until the caller leaves.
 */
export class SocketLink {
  private readonly label: string;
  /** By request identifier. */
  private readonly pending = new Map<unknown, (outcome: ResponsePrimitive | BridgeError) => void>();
  private opened: Promise<WebSocket> | undefined;
  private socket: WebSocket | undefined;
  private pauseMs = FIRST_PAUSE_MS;
  private retry: NodeJS.Timeout | undefined;
  private isClosed = false;

  constructor(
    private readonly url: string,
    private readonly user: LinkUser,
    private readonly options: HttpLinkOptions,
  ) {
    this.label = `the CSE at ${new URL(url).origin}`;
    this.keepOpen();
  }

  readonly send: Send = async (request) => {
    const { rqi = randomUUID(), rvi = this.options.release ?? DEFAULT_RELEASE, rt } = request;
    const [field] = entriesOf(request).find(([name]) => !REQUEST_PARAMETERS.has(name)) ?? [];
    if (field !== undefined) throw new BridgeError('malformed', 'is not a parameter of a request', { field });
    const text = encodeContent({ ...Object.fromEntries(entriesOf(request)), rqi, rvi });
    const socket = await this.open();
    if (this.pending.has(rqi)) throw new BridgeError('conflict', `the request ${quote(rqi)} is still under way`);
    const wait = waitFor({
      peer: this.label,
      limits: this.options.limits,
      schedule: request[ENVELOPE]?.schedule,
      isLongPoll: request.op === OP.retrieve && isPollingChannel(request.to),
      responseType: rt?.rtv,
    });
    return new Promise((resolve, reject) => {
      const settle = (outcome: ResponsePrimitive | BridgeError): void => {
        clearTimeout(timer);
        this.pending.delete(rqi);
        if (outcome instanceof BridgeError) reject(outcome);
        else resolve(outcome);
        if (this.isClosed) this.close();
      };
      const timer = setTimeout(() => settle(wait.failure()), wait.ms);
      this.pending.set(rqi, settle);
      socket.send(text, { binary: false });
    });
  };

  /** The CSE goes on with a write whose caller has left, and only the response tells when that is over. */
  close(): void {
    this.isClosed = true;
    clearTimeout(this.retry);
    if (this.pending.size === 0) this.socket?.close();
  }

  destroy(): void {
    this.close();
    this.socket?.terminate();
  }

  private keepOpen(): void {
    this.open().catch(() => undefined);
  }

  private open(): Promise<WebSocket> {
    return (this.opened ??= new Promise((resolve, reject) => {
      clearTimeout(this.retry);
      const socket = (this.socket = this.connect());
      let cause: unknown = 'it has closed the connection';
      socket.on('error', (error) => (cause = error));
      socket.on('open', () => resolve(socket));
      socket.on('message', (bytes: Buffer) => this.receive(bytes, socket));
      socket.on('close', () => {
        const failure = new Unanswered(`cannot reach ${this.label}: ${messageOf(cause)}`, cause);
        this.opened = undefined;
        reject(failure);
        for (const settle of this.pending.values()) settle(failure);
        if (!this.isClosed) this.retry = setTimeout(() => this.keepOpen(), this.pauseMs).unref();
        this.pauseMs = Math.min(this.pauseMs * 2, LONGEST_PAUSE_MS);
      });
    }));
  }

  private connect(): WebSocket {
    const { originator, envelope } = this.user;
    const { pems, authorization } = this.options.credentials?.() ?? {};
    return new WebSocket(this.url, 'oneM2M.json', {
      ...pems,
      // ACME finds the socket for a notification by this header, and without it allows only a registration.
      headers: {
        ...(authorization !== undefined && { authorization }),
        ...envelope?.headers,
        ...(originator !== undefined && { 'x-m2m-origin': originator }),
      },
      handshakeTimeout: limitOf(this.options, 'upstreamTimeoutMs'),
      maxPayload: limitOf(this.options, 'upstreamBodyBytes'),
      perMessageDeflate: false,
    });
  }

  private receive(bytes: Buffer, socket: WebSocket): void {
    let document;
    try {
      document = decodeContent(bytes, { limits: this.options.limits });
    } catch {
      // There is no telling which request it was for, so all that wait must fail.
      return socket.terminate();
    }
    this.pauseMs = FIRST_PAUSE_MS;
    const wrapped = document['m2m:rsp'] ?? document['m2m:rqp'];
    const primitive = isMap(wrapped) ? wrapped : document;
    if (primitive.rsc !== undefined) this.pending.get(primitive.rqi)?.({ ...primitive, rsc: Number(primitive.rsc) });
    else if (!this.isClosed) this.user.connection.deliver(primitive, (response) => this.respond(response, socket));
  }

  private respond(response: ValueMap, socket: WebSocket): void {
    const parameters = Object.fromEntries(entriesOf(response).filter(([name]) => RESPONSE_PARAMETERS.has(name)));
    socket.send(encodeContent({ ...parameters, fr: this.user.originator }), { binary: false });
  }
}
