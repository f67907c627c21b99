import { settlesWithin } from '../../base/concurrency.js';
import type { Listener } from '../listener.js';
import type { MqttOptions } from './options.js';
import { Readings } from './readings.js';
import { Requests } from './requests.js';
import { Session } from './session.js';

/** A broker that is up has the subscriptions by then, and one that is silent delays the start no longer. */
const START_MS = 3000;

/** Joins a broker as a client. The broker may be down, now or later. */
export async function listenOnBroker(options: MqttOptions): Promise<Listener> {
  const subscribers = [new Requests(options), ...(options.senml ? [new Readings(options.senml, options)] : [])];
  const sessions = subscribers.map((subscriber) => new Session(subscriber, options));
  await settlesWithin(START_MS, Promise.all(sessions.map(({ attempted }) => attempted)));
  return {
    url: options.url.href,
    health: () => sessions.map(({ health }) => health).find(({ status }) => status !== 'ok') ?? { status: 'ok' },
    async close(waitMs) {
      await Promise.all(sessions.map((session) => session.close(waitMs)));
    },
  };
}
