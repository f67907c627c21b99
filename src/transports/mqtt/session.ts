import { setTimeout as sleep } from 'node:timers/promises';
import type { IClientOptions, IPublishPacket } from 'mqtt';
import { messageOf, quote } from '../../base/error.js';
import { limitOf } from '../../base/limits.js';
import { asBuffer } from '../../base/value.js';
import type { PartHealth } from '../../services/status-service.js';
import { InFlight } from '../in-flight.js';
import { Connection, type Receive, type Subscription } from './connection.js';
import type { MqttOptions } from './options.js';

export interface Message {
  readonly topic: string;
  readonly payload: Buffer;
  readonly qos: 0 | 1;
  readonly isRetained: boolean;
  /** MQTT 5's Content Type. */
  readonly contentType?: string;
}

/** What a session is for. */
export interface Subscriber {
  readonly clientId: string;
  readonly subscriptions: readonly Subscription[];
  /** Whether a message is acknowledged as its turn comes, rather than when it has been taken. */
  readonly acknowledgesFirst: boolean;
  /** Resolves to false to leave the message with the broker. */
  take(message: Message, session: Session): Promise<boolean>;
}

/** A message that waits for its turn, or has had it. */
interface Admitted {
  readonly message: Message;
  readonly started: Promise<void>;
  readonly taken: Promise<boolean>;
}

const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 5000;
const CONNECT_TIMEOUT_MS = 10_000;
const KEEP_ALIVE_SECONDS = 30;
/** As in MQTT 3.1.1, the broker keeps the session for as long as its own settings allow. */
const NEVER_EXPIRES = 0xffffffff;

/** A persistent session with the broker, over one connection after another. */
export class Session {
  health: PartHealth = { status: 'down', reason: 'the broker has not answered yet' };
  /** Resolves when the first attempt to connect and subscribe has succeeded or failed. */
  readonly attempted: Promise<void>;
  private readonly ending = new AbortController();
  private readonly inFlight: InFlight;
  /** By packet identifier, so that one which the broker sends again after a lost connection is not taken again. */
  private readonly unacknowledged = new Map<number, Admitted>();
  private connection: Connection | undefined;

  constructor(
    private readonly subscriber: Subscriber,
    private readonly options: MqttOptions,
  ) {
    this.inFlight = new InFlight(options);
    this.attempted = new Promise((resolve) => void this.stayConnected(resolve).catch(options.onError));
  }

  /** Aborted when the bridge shuts down. */
  get ended(): AbortSignal {
    return this.ending.signal;
  }

  /** What is published while the broker is away is dropped. */
  async publish(topic: string, payload: Buffer, qos: 0 | 1): Promise<void> {
    await this.connection?.publish(topic, payload, qos, (reason) =>
      this.options.onWarning(`the MQTT broker has not taken a message for ${quote(topic)}: ${reason}`),
    );
  }

  async close(waitMs: number): Promise<void> {
    this.ending.abort();
    await this.inFlight.finish(waitMs);
    await this.connection?.close();
  }

  private async stayConnected(onAttempt: () => void): Promise<void> {
    let version = this.options.version ?? '5';
    for (let pauseMs = FIRST_PAUSE_MS; !this.ended.aborted;) {
      const start = Date.now();
      const connection = (this.connection = new Connection(this.clientOptions(version), this.receive));
      const subscribed = connection.accepted.then(async (isResumed) => {
        if (!isResumed) this.unacknowledged.clear();
        await this.subscribe(connection);
        this.report({ status: 'ok' });
        onAttempt();
        return connection.closed;
      });
      const reason = await Promise.race([connection.closed, subscribed.catch(messageOf)]);
      await connection.close();
      if (connection.isWrongVersion && version === '5' && !this.options.version) {
        version = '3.1.1';
        continue;
      }
      this.report({ status: 'down', reason });
      onAttempt();
      pauseMs = Date.now() - start > LONGEST_PAUSE_MS ? FIRST_PAUSE_MS : Math.min(pauseMs * 2, LONGEST_PAUSE_MS);
      await sleep(pauseMs, undefined, { signal: this.ended }).catch(() => undefined);
    }
  }

  /** The session may still have a filter in its other form, shared or not, and would then get a message twice. */
  private subscribe(connection: Connection): Promise<void> {
    const { id, isShared } = this.options;
    const inForm = (shared: boolean): Subscription[] =>
      this.subscriber.subscriptions.map((each) => (shared ? { ...each, filter: `$share/${id}/${each.filter}` } : each));
    return connection.subscribe(
      inForm(isShared),
      inForm(!isShared).map(({ filter }) => filter),
    );
  }

  private report(health: PartHealth): void {
    const { url, onNotice, onWarning } = this.options;
    const who = `the MQTT client ${quote(this.subscriber.clientId)}`;
    if (health.reason !== this.health.reason && !this.ended.aborted) {
      if (health.status === 'ok') onNotice(`${who} is connected to ${url.href}`);
      else onWarning(`${who} is not connected to ${url.href}, and keeps trying: ${health.reason}`);
    }
    this.health = health;
  }

  private clientOptions(version: NonNullable<MqttOptions['version']>): IClientOptions {
    const { url, host } = this.options;
    const { username, password, pems } = this.options.credentials();
    const receiveMaximum = Math.min(limitOf(this.options, 'messagesInFlight'), 0xffff);
    return {
      ...{ username, password, ...pems },
      protocol: url.protocol === 'mqtts:' ? 'mqtts' : 'mqtt',
      hostname: host,
      port: url.port === '' ? undefined : Number(url.port),
      clientId: this.subscriber.clientId,
      clean: false,
      keepalive: KEEP_ALIVE_SECONDS,
      connectTimeout: CONNECT_TIMEOUT_MS,
      // The package would otherwise keep a buffer for each of 65,536 numbers.
      writeCache: false,
      protocolVersion: version === '5' ? 5 : 4,
      properties: version === '5' ? { sessionExpiryInterval: NEVER_EXPIRES, receiveMaximum } : undefined,
    };
  }

  private readonly receive: Receive = (packet, acknowledge) => {
    if (this.ended.aborted) return undefined;
    const { subscriber, unacknowledged } = this;
    const { messageId: id = 0, dup: isRepeated } = packet;
    const message = messageIn(packet);
    if (subscriber.acknowledgesFirst || message.qos === 0) return this.admit(message, acknowledge).started;

    const earlier = isRepeated ? unacknowledged.get(id) : undefined;
    const isSame = earlier?.message.topic === message.topic && earlier.message.payload.equals(message.payload);
    const admitted = isSame ? earlier : this.admit(message);
    unacknowledged.set(id, admitted);
    void admitted.taken.then((isTaken) => isTaken && acknowledge(() => unacknowledged.delete(id)));
    return admitted.started;
  };

  private admit(message: Message, onStart?: () => void): Admitted {
    let settle: (isTaken: boolean) => void;
    const taken = new Promise<boolean>((resolve) => (settle = resolve));
    const started = this.inFlight.admit(message.payload.length, async () => {
      if (this.ended.aborted) return;
      onStart?.();
      settle(await this.subscriber.take(message, this));
    });
    return { message, started, taken };
  }
}

function messageIn({ topic, payload, qos, retain, properties }: IPublishPacket): Message {
  return {
    topic,
    payload: typeof payload === 'string' ? Buffer.from(payload) : asBuffer(payload),
    qos: qos === 0 ? 0 : 1,
    isRetained: retain,
    contentType: properties?.contentType,
  };
}
