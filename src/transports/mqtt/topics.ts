/** A request's topic, by TS-0010, clauses 6.4.2, 6.4.4 and 6.5.4. */
export interface RequestTopic {
  /** Whether it is `reg_req`, where `originator` is a Credential-ID. */
  readonly isRegistration: boolean;
  readonly originator: string;
  readonly receiver: string;
  /** What follows the receiver. It should be `json`, `xml` or `cbor`. */
  readonly serialization?: string;
  readonly responseTopic: string;
}

/** MQTT allows 65,535 bytes, and a reply's topic is a little longer than that of its message. */
export const LONGEST_TOPIC = 8192;

const REQUEST_TOPIC = /^\/oneM2M\/(reg_)?req(\/([^/]*)\/([^/]*)(?:\/(.*))?)$/s;

export function requestFilters(receiver: string): string[] {
  return ['req', 'reg_req'].map((kind) => `/oneM2M/${kind}/+/${receiver}/#`);
}

export function parseRequestTopic(topic: string): RequestTopic | undefined {
  const [, kind = '', rest, originator = '', receiver = '', serialization] = REQUEST_TOPIC.exec(topic) ?? [];
  if (rest === undefined || topic.length > LONGEST_TOPIC) return undefined;
  return {
    isRegistration: kind !== '',
    originator,
    receiver,
    serialization,
    responseTopic: `/oneM2M/${kind}resp${rest}`,
  };
}

/**
 * An ID as one level of a topic.
 *
 * @example
 * topicIdOf('/id-in/Cdev1'); // 'id-in:Cdev1'
 */
export function topicIdOf(id: string): string {
  return id.replace(/^\//, '').replaceAll('/', ':');
}
