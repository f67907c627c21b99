import { BridgeError, quote } from '../../base/error.js';
import { isMap } from '../../base/value.js';
import { FORMATS } from '../../formats/format.js';
import { encodeContent } from '../../translators/onem2m/content.js';
import { OP, type RequestPrimitive, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { isSuccess } from '../../translators/onem2m/status.js';
import { isWrite, readPrimitive, Responder, type Sender } from '../primitives.js';
import { logSkipped, TRANSPORT } from './log.js';
import type { MqttOptions } from './options.js';
import type { Message, Session, Subscriber } from './session.js';
import { parseRequestTopic, requestFilters, topicIdOf, type RequestTopic } from './topics.js';

/** The resource types of <AE> and <remoteCSE>. */
const REGISTRATIONS: unknown[] = [2, 16];
/** Of a larger response, a second delivery of its request gets only the parameters. */
const LARGEST_KEPT_BYTES = 8192;

/** Answers oneM2M requests, by TS-0010. */
export class Requests implements Subscriber {
  readonly clientId: string;
  readonly subscriptions;
  /** Acknowledgements go in order, so a request that waits for long would otherwise stop the broker from sending others. */
  readonly acknowledgesFirst = true;
  private readonly responder: Responder;

  constructor(private readonly options: MqttOptions) {
    this.clientId = options.clientId;
    this.subscriptions = requestFilters(options.id).map((filter) => ({ filter, marksRetained: true }));
    this.responder = new Responder(TRANSPORT, options);
  }

  async take(message: Message, session: Session): Promise<boolean> {
    const { options } = this;
    const topic = parseRequestTopic(message.topic);
    if (topic?.receiver !== options.id) logSkipped(message, 'this is not a request topic of the bridge', options);
    else if (message.isRetained) logSkipped(message, 'a retained request is not run', options);
    else {
      const format = FORMATS.find((each) => each === topic.serialization);
      const received = readPrimitive(message.payload, format, options);
      await this.responder.answer(
        received,
        `${TRANSPORT}:${topic.originator}`,
        (primitive) => this.senderOf(primitive, topic, message, received.format === 'xml'),
        (response) => session.publish(topic.responseTopic, response, message.qos),
      );
    }
    return true;
  }

  private senderOf(given: RequestPrimitive, topic: RequestTopic, { payload }: Message, isUntyped: boolean): Sender {
    checkAgainstTopic(given, topic);
    const { credentials, originator } = this.options.actorOf(topic.originator);
    // An AE that registers may leave its ID to the CSE.
    const primitive = given.fr || isRegistration(given) ? given : { ...given, fr: originator };
    const { rqi: requestId } = given;
    // Without an identifier, two requests that are alike cannot be told from one that came twice.
    if (!requestId || !isWrite(given)) return { credentials, message: { primitive, isUntyped } };
    const key = JSON.stringify([topic.isRegistration, topic.originator, resourceOf(given) ?? [requestId]]);
    const once = (perform: () => Promise<ResponsePrimitive>): Promise<ResponsePrimitive> =>
      this.options.once({ key, requestId, content: payload }, perform, keptOf);
    return { credentials, message: { primitive, isUntyped, once } };
  }
}

function checkAgainstTopic(primitive: RequestPrimitive, topic: RequestTopic): void {
  const { serialization, originator } = topic;
  if (serialization !== undefined && !FORMATS.some((format) => format === serialization))
    throw new BridgeError('malformed', `a topic ends in ${FORMATS.join(', ')}, not in ${quote(serialization)}`);
  if (originator === '') throw new BridgeError('malformed', 'the topic names no originator');
  if (topic.isRegistration) {
    if (!isRegistration(primitive))
      throw new BridgeError('denied', 'reg_req takes only the CREATE of an AE or a remoteCSE');
  } else if (primitive.fr && topicIdOf(primitive.fr) !== originator) {
    const reason = `${quote(primitive.fr)} is not the topic's originator, ${quote(originator)}`;
    throw new BridgeError('denied', reason, { field: 'fr' });
  }
}

function isRegistration({ op, ty }: RequestPrimitive): boolean {
  return op === OP.create && REGISTRATIONS.includes(ty);
}

/**
 * The address of the resource that a write changes, if the request tells it. MQTT repeats messages only in their order,
 * so "on, off, on" for one resource are three writes, whatever their identifiers.
 */
function resourceOf({ op, to, pc = {} }: RequestPrimitive): string | undefined {
  if (op === OP.update || op === OP.delete) return to;
  const [created] = op === OP.create ? Object.values(pc) : [];
  return isMap(created) && typeof created.rn === 'string' ? `${to}/${created.rn}` : undefined;
}

/** A request that was refused may be tried again. */
function keptOf(response: ResponsePrimitive): ResponsePrimitive | undefined {
  if (!isSuccess(response.rsc)) return undefined;
  return encodeContent(response).length > LARGEST_KEPT_BYTES ? { ...response, pc: undefined } : response;
}
