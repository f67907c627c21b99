import { asBridgeError, type BridgeError } from '../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../base/limits.js';
import { isMap, type ValueMap } from '../base/value.js';
import { detectFormat, type Format } from '../formats/format.js';
import { splitTarget } from '../formats/request-target.js';
import { PRIMITIVE_PATH } from '../services/onem2m/primitive-service.js';
import { responseOfError } from '../services/onem2m/representation.js';
import type { Router } from '../services/router.js';
import { bodyOf, requestIdOf, type Answered, type Request } from '../services/service.js';
import { decodeContent, encodeContent } from '../translators/onem2m/content.js';
import { OP, requestOf, type RequestPrimitive, type ResponsePrimitive } from '../translators/onem2m/primitive.js';
import { Sequences } from './in-flight.js';

// What the bindings share whose messages are whole primitives: MQTT (TS-0010) and WebSocket (TS-0020).

/** How a sender writes its primitives, and so how it is answered. */
export interface Serialization {
  readonly format: Format;
  /** In `m2m:rqp` or `m2m:rsp`, as XML always is. */
  readonly isWrapped: boolean;
}

export interface Received extends Serialization {
  readonly document: ValueMap;
  /** The same without its wrapper. Both are empty if there is a `fault`. */
  readonly parameters: ValueMap;
  /** Why the message cannot be read. */
  readonly fault?: BridgeError;
}

/** What a transport knows of a request beside its primitive. */
export type Sender = Pick<Request, 'credentials' | 'headers'> & Required<Pick<Request, 'message'>>;

export interface ResponderOptions extends LimitOptions {
  readonly router: Router;
  readonly onAnswer: (answered: Answered) => void;
  readonly onError: (error: unknown) => void;
}

const TARGET = splitTarget(PRIMITIVE_PATH);
const NO_BODY = bodyOf(new Uint8Array());
const OPERATIONS = new Map<unknown, string>(Object.entries(OP).map(([name, op]) => [op, name.toUpperCase()]));
const LONGEST_LOGGED_PATH = 1024;

/** Never throws. Without `given`, the format is recognised by content. */
export function readPrimitive(bytes: Uint8Array, given: Format | undefined, options: LimitOptions): Received {
  let format = given ?? 'json';
  try {
    refuseOversized(bytes, options);
    format = given ?? detectFormat(bytes);
    const document = decodeContent(bytes, { format, limits: options.limits });
    const wrapped = document['m2m:rqp'] ?? document.rqp ?? document['m2m:rsp'] ?? document.rsp;
    return { format, isWrapped: isMap(wrapped), document, parameters: isMap(wrapped) ? wrapped : document };
  } catch (error) {
    return { format, isWrapped: false, document: {}, parameters: {}, fault: asBridgeError(error) };
  }
}

export function refuseOversized(bytes: Uint8Array, options: LimitOptions): void {
  const limit = limitOf(options, 'messageBytes');
  if (bytes.length > limit) throw overLimit('the message', 'messageBytes', limit);
}

export function writePrimitive(primitive: ValueMap, { format, isWrapped }: Serialization): Buffer {
  const root = primitive.rsc === undefined ? 'm2m:rqp' : 'm2m:rsp';
  return encodeContent(isWrapped || format === 'xml' ? { [root]: primitive } : primitive, format);
}

/** The request that takes a message through the router. */
export function requestFor(transport: string, caller: string, sender: Sender): Request {
  const id = requestIdOf(sender.message.primitive?.rqi);
  return { transport, id, caller, method: 'POST', target: TARGET, body: NO_BODY, ...sender };
}

/** Answers the request primitives of one transport. */
export class Responder {
  /** A sender need not wait for a response, and its instances must still be created in the order in which it sent them. */
  private readonly writes = new Sequences();

  constructor(
    private readonly transport: string,
    private readonly options: ResponderOptions,
  ) {}

  /**
   * Performs a request, logs it, and gives the response to `send`. If that throws, as it does for a response that is too
   * large, it gets a shorter one. `senderOf` throws to refuse the request.
   */
  async answer(
    received: Received,
    caller: string,
    senderOf: (primitive: RequestPrimitive) => Sender,
    send: (response: Buffer) => Promise<void>,
  ): Promise<void> {
    const start = performance.now();
    const { parameters, fault } = received;
    let primitive, requestId, principal, reason, response;
    try {
      if (fault) throw fault;
      primitive = requestOf(received.document);
      const request = requestFor(this.transport, caller, senderOf(primitive));
      const serve = (): ReturnType<Router['serve']> => this.options.router.serve(request);
      const isInOrder = isWrite(primitive) && primitive.oet === undefined;
      const { reply, context } = await (isInOrder
        ? this.writes.run(JSON.stringify([caller, primitive.fr, primitive.to]), serve)
        : serve());
      [requestId, principal, reason] = [request.id, context.principal, reply?.reason];
      const { rsc, pc, rvi = primitive.rvi, rqi, ...rest } = reply?.parameters as ResponsePrimitive;
      response = { rsc, rqi: primitive.rqi, rvi, pc, ...rest };
    } catch (error) {
      ({ response, reason } = this.refusal(error, parameters));
    }
    const ms = Math.round((performance.now() - start) * 100) / 100;
    try {
      await send(writePrimitive(response, received));
    } catch (error) {
      const refusal = this.refusal(error, parameters);
      // Whoever has changed something must learn of it.
      response = primitive && isWrite(primitive) ? { ...refusal.response, rsc: response.rsc } : refusal.response;
      reason = refusal.reason;
      await send(writePrimitive(response, received)).catch(() => undefined);
    }
    this.options.onAnswer({
      requestId: requestId ?? requestIdOf(parameters.rqi),
      transport: this.transport,
      method: OPERATIONS.get(primitive?.op),
      path: primitive?.to.slice(0, LONGEST_LOGGED_PATH).replace(/[?#].*/s, ''),
      status: response.rsc,
      ms,
      caller,
      principal,
      reason,
    });
  }

  private refusal(cause: unknown, { rqi, rvi }: ValueMap): { response: ResponsePrimitive; reason: string } {
    const error = asBridgeError(cause);
    if (error.kind === 'internal') this.options.onError(error.cause ?? error);
    const response = responseOfError(error, { rqi, rvi: typeof rvi === 'string' ? rvi : undefined });
    return { response, reason: error.message };
  }
}

export function isWrite({ op }: RequestPrimitive): boolean {
  return op !== OP.retrieve && op !== OP.discover;
}
