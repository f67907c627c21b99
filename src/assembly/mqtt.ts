import { hostname } from 'node:os';
import { ANONYMOUS } from '../access/principals.js';
import { groupBy } from '../base/collections.js';
import { BridgeError, quote } from '../base/error.js';
import type { Config } from '../config/config.js';
import { brokerOf, type Broker } from '../config/mqtt.js';
import { readSecret } from '../config/secret.js';
import { readPems } from '../config/security.js';
import { RecentRuns } from '../stores/recent-runs.js';
import type { Store } from '../stores/store.js';
import type { Listener } from '../transports/listener.js';
import { listenOnBroker } from '../transports/mqtt/listener.js';
import type { Actor, BrokerCredentials, MqttOptions } from '../transports/mqtt/options.js';
import { topicIdOf } from '../transports/mqtt/topics.js';
import type { MountedCse } from '../trees/cse/index.js';
import type { Reloads } from './reloads.js';

export interface MqttParts extends Pick<MqttOptions, 'router' | 'onAnswer' | 'onNotice' | 'onWarning' | 'onError'> {
  readonly store: Store;
  readonly cses: readonly MountedCse[];
  readonly reloads: Reloads;
}

const PASSWORD = { pattern: /./, description: 'a password' };

/** Starts the MQTT transport with what the settings say of the broker and the principals. */
export async function startMqtt(config: Config, parts: MqttParts): Promise<Listener | undefined> {
  const broker = brokerOf(config);
  if (!broker) return undefined;
  const { url, host, id, version, senml, shared: isShared = false } = broker;
  // What is meant for another broker must not go to this one.
  const brokerIn = (next: Config): Broker => [brokerOf(next)].find((each) => each?.url.href === url.href) ?? broker;
  const credentials = await parts.reloads.current((next) => readCredentials(brokerIn(next)));
  const actors = await parts.reloads.current((next) =>
    Promise.resolve({ ofTopic: topicActors(next, brokerIn(next)), ofPacks: () => packActor(next, brokerIn(next)) }),
  );
  const runs = new RecentRuns(parts.store, { limits: config.limits, onError: parts.onError });
  const warnOfSameId = sameIdWarning(id, parts);

  const listener = await listenOnBroker({
    ...parts,
    ...{ url, host, id, version, isShared, credentials, limits: config.limits },
    // TS-0010, clause 6.3.2. A replica needs a name of its own, and the same one after a restart.
    clientId: broker.clientId ?? (isShared ? `C::${id}:${hostname()}` : `C::${id}`),
    actorOf: (topicId) => actors().ofTopic(topicId),
    senml: senml && { prefix: senml.prefix, actor: () => actors().ofPacks() },
    once: (...run) => runs.once(...run),
    onAnswer(answered) {
      parts.onAnswer(answered);
      warnOfSameId();
    },
  });
  for (const mount of parts.cses) mount.identify(mount.cse.inquirer()).then(warnOfSameId, () => undefined);
  return { ...listener, close: (waitMs) => listener.close(waitMs).finally(() => runs.close()) };
}

async function readCredentials({ username, password, tls }: Broker): Promise<BrokerCredentials> {
  return {
    username,
    password: password && (await readSecret(password, 'mqtt.password', PASSWORD)),
    pems: tls && (await readPems(tls, 'mqtt.tls')),
  };
}

/** A topic proves who has sent a request only if the broker lets no one else publish there. */
function topicActors({ principals }: Config, { trustTopics }: Broker): (topicId: string) => Actor {
  if (!principals) return (originator) => ({ originator });
  const named = Object.entries(principals).flatMap(([key, { originator }]) =>
    trustTopics && originator !== undefined && key !== ANONYMOUS ? { credentials: { key }, originator } : [],
  );
  const byTopicId = groupBy(named, ({ originator }) => topicIdOf(originator));
  return (topicId) => {
    const [actor, other] = byTopicId.get(topicId) ?? [];
    if (other) throw new BridgeError('unauthenticated', `several principals have the originator ${quote(topicId)}`);
    if (actor || principals[ANONYMOUS]) return actor ?? {};
    throw new BridgeError(
      'unauthenticated',
      trustTopics
        ? `no principal has the originator ${quote(topicId)}`
        : 'a request over MQTT can act as a principal only if "mqtt.trustTopics" is set',
    );
  };
}

function packActor({ principals }: Config, { senml }: Broker): Actor {
  if (senml?.principal !== undefined) return { credentials: { key: senml.principal } };
  if (!principals || principals[ANONYMOUS]) return { originator: senml?.originator };
  throw new BridgeError('unauthenticated', 'a pack over MQTT needs "mqtt.senml.principal", to act as');
}

/** Warns once. The bridge may learn a CSE's ID only with some later request. */
function sameIdWarning(id: string, { cses, onWarning }: MqttParts): () => void {
  let hasWarned = false;
  return () => {
    if (hasWarned || !cses.some(({ identity }) => topicIdOf(identity.csi ?? '') === id)) return;
    hasWarned = true;
    onWarning(`"mqtt.id" is ${quote(id)}, as is a CSE's ID: if that CSE uses this broker, both perform each request`);
  };
}
