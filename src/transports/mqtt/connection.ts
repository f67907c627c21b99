import { Socket } from 'node:net';
import { connect, ReasonCodes, type IClientOptions, type IPublishPacket, type MqttClient } from 'mqtt';
import { endOfTurn, settlesWithin } from '../../base/concurrency.js';
import { BridgeError, messageOf, quote } from '../../base/error.js';

export interface Subscription {
  readonly filter: string;
  /** Has an MQTT 5 broker also mark a retained message that it passes on at once. */
  readonly marksRetained?: boolean;
}

/** A message may be given its place in the order of acknowledgements at once, and be acknowledged later. */
export type Receive = (packet: IPublishPacket, acknowledge: (sent?: () => void) => void) => Promise<void> | undefined;

/** The first two bytes of a PUBACK that reports success, which are the same in both versions. */
const PUBACK = [0x40, 2];
/** Given to the `mqtt` package, it keeps that from acknowledging a message itself. */
const NOT_YET = new Error('the message is acknowledged later');
/** 3.1.1's and 5's codes for a protocol version that the broker does not speak. */
const WRONG_VERSION: unknown[] = [1, 132];
/** Past this, or the broker's Receive Maximum, a message is published with QoS 0, so that none has to be kept. */
const MOST_UNACKNOWLEDGED = { messages: 1000, bytes: 8 * 2 ** 20 };
const GOODBYE_MS = 1000;

/**
 * One network connection to the broker. It never reconnects, so an acknowledgement cannot stray onto a later one.
 *
 * The `mqtt` package reads nothing, not even the answer to its ping, until a message has been acknowledged. So this class
 * writes the PUBACKs itself, in the order of the messages (MQTT 5, section 4.6).
 */
export class Connection {
  /** Resolves to the reason. */
  readonly closed: Promise<string>;
  /** Resolves to whether the broker has kept the session, and never if the connection fails. */
  readonly accepted: Promise<boolean>;
  isWrongVersion = false;
  private readonly client: MqttClient;
  private readonly owed: { readonly id: number; isDue: boolean; sent?: () => void }[] = [];
  private readonly unacknowledged = { messages: 0, bytes: 0 };
  private isGathering = false;
  private drained: Promise<void> | undefined;

  /** While the promise of `receive` is pending, nothing more is read. */
  constructor(options: IClientOptions, receive: Receive) {
    const client = (this.client = connect({ ...options, reconnectPeriod: 0, resubscribe: false, queueQoSZero: false }));
    if (client.stream instanceof Socket) client.stream.setNoDelay();
    client.handleMessage = (packet, done) => {
      const readOn = (): void => done(packet.qos === 1 ? NOT_YET : undefined);
      const taking = receive(packet, this.acknowledgerOf(packet));
      if (taking) void taking.then(readOn);
      else readOn();
    };
    let reason: string | undefined;
    client.on('error', (error: Error & { code?: unknown }) => {
      this.isWrongVersion ||= WRONG_VERSION.includes(error.code);
      reason ??= messageOf(error) || String(error.code);
    });
    client.on('disconnect', ({ reasonCode = 0 }) => {
      reason ??= `the broker has ended the connection: ${(ReasonCodes as Record<number, string>)[reasonCode]}`;
    });
    this.accepted = new Promise((resolve) => client.once('connect', ({ sessionPresent }) => resolve(sessionPresent)));
    this.closed = new Promise((resolve) =>
      client.once('close', () => resolve(reason ?? 'the broker has closed the connection')),
    );
  }

  /** `stale` are filters that the session may have from earlier settings. */
  async subscribe(subscriptions: readonly Subscription[], stale: readonly string[]): Promise<void> {
    for (const { filter, marksRetained: rap = false } of subscriptions) {
      await this.client.subscribeAsync(filter, { qos: 1, rap }).catch((error: unknown) => {
        throw new Error(`cannot subscribe to ${quote(filter)}: ${messageOf(error)}`);
      });
    }
    await this.client.unsubscribeAsync([...stale]).catch(() => undefined);
  }

  /**
   * Resolves when the network has taken the message, or the connection is lost. Rejects if the broker takes none of its
   * size. `onRefusal` hears of a refusal that comes later.
   */
  async publish(topic: string, payload: Buffer, wanted: 0 | 1, onRefusal: (reason: string) => void): Promise<void> {
    const { client, unacknowledged } = this;
    if (!client.connected || client.disconnecting) return;
    const { maximumQoS = 1, receiveMaximum = Infinity, maximumPacketSize = Infinity } = client.serverProperties ?? {};
    // The fixed header, the topic's length, the packet's identifier and the empty properties take up to 10 bytes.
    if (payload.length + Buffer.byteLength(topic) + 10 > maximumPacketSize)
      throw new BridgeError('too-large', `the response exceeds the broker's limit of ${maximumPacketSize} bytes`);
    const hasRoom =
      unacknowledged.messages < Math.min(receiveMaximum, MOST_UNACKNOWLEDGED.messages) &&
      unacknowledged.bytes < MOST_UNACKNOWLEDGED.bytes;
    this.gatherWrites();
    if (wanted === 1 && maximumQoS > 0 && hasRoom) {
      unacknowledged.messages++;
      unacknowledged.bytes += payload.length;
      client.publish(topic, payload, { qos: 1 }, (error) => {
        unacknowledged.messages--;
        unacknowledged.bytes -= payload.length;
        if (error) onRefusal(error.message);
      });
    } else client.publish(topic, payload, { qos: 0 });
    if (client.stream.writableNeedDrain) await (this.drained ??= this.drain());
  }

  async close(): Promise<void> {
    const { client } = this;
    if (client.connected)
      await settlesWithin(
        GOODBYE_MS,
        client.endAsync().catch(() => undefined),
      );
    client.end(true);
    client.stream.destroy();
  }

  /** One system call for all that is written in a turn of the event loop. One for each packet costs as much as its request. */
  private gatherWrites(): void {
    if (this.isGathering) return;
    const { stream } = this.client;
    this.isGathering = true;
    stream.cork();
    void endOfTurn().then(() => {
      this.isGathering = false;
      stream.uncork();
    });
  }

  private async drain(): Promise<void> {
    const { stream } = this.client;
    await new Promise<void>((resolve) => {
      const end = (): void => {
        stream.off('drain', end).off('close', end);
        resolve();
      };
      stream.on('drain', end).on('close', end);
    });
    this.drained = undefined;
  }

  private acknowledgerOf({ qos, messageId: id = 0 }: IPublishPacket): Parameters<Receive>[1] {
    if (qos !== 1) return () => undefined;
    const entry: (typeof this.owed)[number] = { id, isDue: false };
    this.owed.push(entry);
    return (sent) => {
      Object.assign(entry, { isDue: true, sent });
      const { stream } = this.client;
      this.gatherWrites();
      for (let next; (next = this.owed[0])?.isDue && stream.writable; this.owed.shift()) {
        stream.write(Buffer.from([...PUBACK, next.id >> 8, next.id & 0xff]));
        next.sent?.();
      }
    };
  }
}
