import type { ValueMap } from '../../base/value.js';
import type { Credentials } from '../../services/service.js';
import type { ResponderOptions } from '../primitives.js';

export interface BrokerCredentials {
  readonly username?: string;
  readonly password?: string;
  readonly pems?: { readonly ca?: Buffer; readonly cert?: Buffer; readonly key?: Buffer };
}

/** Who a message acts as, since the broker does not tell who has published it. */
export interface Actor {
  readonly credentials?: Credentials;
  readonly originator?: string;
}

export interface MqttOptions extends ResponderOptions {
  readonly url: URL;
  readonly host: string;
  /** The receiver in the topics. */
  readonly id: string;
  readonly clientId: string;
  /** Without it, 5 is tried first. */
  readonly version?: '3.1.1' | '5';
  /** Whether replicas share the subscriptions. */
  readonly isShared: boolean;
  /** Asked at each attempt to connect. */
  readonly credentials: () => BrokerCredentials;
  /** For the originator in a topic. It throws if no one may act as that. */
  readonly actorOf: (topicId: string) => Actor;
  /** Absent if packs are not taken. `actor` throws if they have no one to act as. */
  readonly senml?: { readonly prefix: string; readonly actor: () => Actor };
  /** Runs a task, or gives what `keep` kept of its result if the delivery repeats the latest under its key. */
  readonly once: <T extends ValueMap>(
    delivery: { readonly key: string; readonly requestId: string; readonly content: Uint8Array },
    task: () => Promise<T>,
    keep: (result: T) => T | undefined,
  ) => Promise<T>;
  readonly onNotice: (message: string) => void;
  readonly onWarning: (message: string) => void;
}
