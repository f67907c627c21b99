import { BridgeError, quote } from '../base/error.js';
import type { Config, MqttSettings } from './config.js';

const DEFAULT_ID = 'senml-bridge';
const DEFAULT_SENML_PREFIX = 'senml';

export interface Broker extends Omit<MqttSettings, 'url' | 'id' | 'senml'> {
  readonly url: URL;
  /** Without the brackets of an IPv6 address. */
  readonly host: string;
  readonly id: string;
  /** Absent if packs are not taken. */
  readonly senml?: { readonly prefix: string; readonly principal?: string; readonly originator?: string };
}

/** The setting `mqtt` in its long form, checked and with its defaults. */
export function brokerOf({ mqtt, principals }: Config): Broker | undefined {
  if (mqtt === undefined) return undefined;
  const { url: text, id = DEFAULT_ID, senml = {}, ...rest } = typeof mqtt === 'string' ? { url: mqtt } : mqtt;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.username || url?.password)
    throw refusal('mqtt.url', 'must not hold credentials: give "mqtt.username" and "mqtt.password"');
  if (!url || !/^mqtts?:\/\/[^/?#]+\/?$/.test(url.href))
    throw refusal(
      'mqtt.url',
      'must be the URL of a broker, such as mqtt://127.0.0.1:1883 or mqtts://broker.example.com',
    );
  if (rest.tls && url.protocol !== 'mqtts:') throw refusal('mqtt.tls', 'needs an mqtts:// URL');
  const host = url.hostname.replace(/^\[|\]$/g, '');
  if (senml === false) return { ...rest, url, host, id };

  const { prefix = DEFAULT_SENML_PREFIX, principal, originator } = senml;
  if (principal !== undefined && !Object.hasOwn(principals ?? {}, principal))
    throw refusal('mqtt.senml.principal', `names ${quote(principal)}, which is not among the "principals"`);
  if (originator !== undefined && principals)
    throw refusal('mqtt.senml.originator', 'is for a bridge with no principals: give "mqtt.senml.principal"');
  return { ...rest, url, host, id, senml: { prefix, principal, originator } };
}

/** Whether a message from the broker can act as a principal, which then needs no credentials of its own. */
export function isReachedOverMqtt(name: string, config: Config): boolean {
  const { trustTopics = false, senml } = brokerOf(config) ?? {};
  return senml?.principal === name || (trustTopics && config.principals?.[name]?.originator !== undefined);
}

function refusal(key: string, fault: string): BridgeError {
  return new BridgeError('malformed', `${quote(key)} ${fault}`);
}
