import { setTimeout as sleep } from 'node:timers/promises';
import { asBridgeError, BridgeError, isKind, quote } from '../../base/error.js';
import { FAILURE, SUCCESS } from '../../base/status.js';
import { GatewayRefusal, isOutOfReach } from '../../base/upstream.js';
import { detectFormat } from '../../formats/format.js';
import { formatOf, parseMediaType } from '../../formats/media-type.js';
import { percentEncode } from '../../formats/request-target.js';
import { bodyOf, requestIdOf, type Request } from '../../services/service.js';
import { Sequences } from '../in-flight.js';
import { refuseOversized } from '../primitives.js';
import { logSkipped, TRANSPORT } from './log.js';
import type { MqttOptions } from './options.js';
import type { Message, Session, Subscriber } from './session.js';
import { LONGEST_TOPIC } from './topics.js';

const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 5000;
/** For a failure that may be down to the pack, or may pass, such as a CSE's internal error. */
const ATTEMPTS_IN_DOUBT = 6;

/** Takes a SenML pack on `<prefix>/<target>` as a POST of readings, and acknowledges it once it is stored. */
export class Readings implements Subscriber {
  readonly clientId: string;
  readonly subscriptions;
  readonly acknowledgesFirst = false;
  private readonly topics = new Sequences();

  constructor(
    private readonly senml: NonNullable<MqttOptions['senml']>,
    private readonly options: MqttOptions,
  ) {
    // A session of its own, so that packs which wait for a CSE or for room in the store hold up no request.
    this.clientId = `${options.clientId}:senml`;
    this.subscriptions = [{ filter: `${senml.prefix}/#` }];
  }

  async take(message: Message, session: Session): Promise<boolean> {
    const { topic, isRetained } = message;
    if (!`${topic}/`.startsWith(`${this.senml.prefix}/`) || topic.length > LONGEST_TOPIC)
      logSkipped(message, 'this is not a SenML topic of the bridge', this.options);
    // The broker repeats a retained pack at each connection, after it has passed it on like any other.
    else if (isRetained) logSkipped(message, 'a retained pack is taken only as it is published', this.options);
    else return this.topics.run(topic, () => this.keepTrying(message, session));
    return true;
  }

  /** Resolves to whether the pack has been stored or reported, which it has unless the bridge shuts down. */
  private async keepTrying(message: Message, session: Session): Promise<boolean> {
    const { ended } = session;
    for (let attempt = 0, doubts = 0; !ended.aborted; attempt++) {
      const problem = await this.post(message);
      if (!problem) return true;
      if (!willPass(problem) && !(isKind(problem, 'upstream', 'internal') && ++doubts < ATTEMPTS_IN_DOUBT)) {
        await this.report(problem, message, session);
        return true;
      }
      const pauseMs = Math.min(FIRST_PAUSE_MS * 2 ** attempt, LONGEST_PAUSE_MS);
      await sleep(pauseMs, undefined, { signal: ended }).catch(() => undefined);
    }
    return false;
  }

  /** Resolves to the reason why the pack is not stored, if it is not. */
  private async post(message: Message): Promise<BridgeError | undefined> {
    const { router, onAnswer } = this.options;
    const caller = `${TRANSPORT}:${message.topic}`;
    let request;
    try {
      request = this.requestOf(message, caller);
    } catch (error) {
      const problem = asBridgeError(error);
      const status = FAILURE[problem.kind].http;
      onAnswer({
        requestId: requestIdOf(undefined),
        transport: TRANSPORT,
        status,
        ms: 0,
        caller,
        reason: problem.message,
      });
      return problem;
    }
    const { reply, answered } = await router.serve(request);
    // In LwM2M's dialect, a pack of names alone is answered as a Fetch Pack.
    const problem =
      reply?.status.http === SUCCESS.changed.http
        ? undefined
        : (reply?.problem ?? new BridgeError('invalid', 'the pack holds no readings'));
    answered(problem ? FAILURE[problem.kind].http : SUCCESS.changed.http, problem?.message);
    return problem;
  }

  private requestOf({ topic, payload, contentType = '' }: Message, caller: string): Request {
    refuseOversized(payload, this.options);
    const { prefix } = this.senml;
    const actor = this.senml.actor();
    const { type, parameters } = parseMediaType(contentType);
    const request: Request = {
      transport: TRANSPORT,
      id: requestIdOf(undefined),
      caller,
      credentials: actor.credentials,
      method: 'POST',
      target: {
        path: `/${topic
          .slice(prefix.length + 1)
          .split('/')
          .map(percentEncode)
          .join('/')}`,
        query: [],
      },
      contentType: { type: `application/senml+${formatOf(type) ?? detectFormat(payload)}`, parameters },
      parameters: actor.originator === undefined ? undefined : { fr: actor.originator },
      body: bodyOf(payload),
    };
    if (type.includes('senml-etch')) throw new BridgeError('unsupported-type', `readings cannot be ${quote(type)}`);
    if (this.options.router.hasRoute(request))
      throw new BridgeError('not-allowed', `${quote(request.target.path)} takes no readings`);
    return request;
  }

  private async report(
    { kind, message: detail, place }: BridgeError,
    { topic }: Message,
    session: Session,
  ): Promise<void> {
    const { prefix } = this.senml;
    this.options.onWarning(`a pack on ${quote(topic)} is dropped: ${detail}`);
    const report = Buffer.from(JSON.stringify({ topic, status: FAILURE[kind].http, detail, ...place }));
    await session.publish(`${prefix}-errors${topic.slice(prefix.length)}`, report, 1).catch(() => undefined);
  }
}

/** Whether a failure says nothing of the pack. That includes a gateway's refusal of the bridge's own credentials. */
function willPass(problem: BridgeError): boolean {
  const isLockedOut = problem instanceof GatewayRefusal && problem.kind === 'unauthenticated';
  return isLockedOut || isOutOfReach(problem) || isKind(problem, 'unavailable', 'too-many', 'timeout');
}
