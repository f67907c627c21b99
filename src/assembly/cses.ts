import { BridgeError } from '../base/error.js';
import type { Config, CseSettings } from '../config/config.js';
import { readCseCredentials } from '../config/security.js';
import type { Store } from '../stores/store.js';
import { NOTIFICATION_PATH, type NotificationReceiver } from '../transports/http/notifications.js';
import type { MountedCse } from '../trees/cse/index.js';
import { isReachableFrom } from '../trees/cse/live/reachable-url.js';
import type { Lifetime } from './lifetime.js';
import { Reloads } from './reloads.js';

/** A configured CSE. Only the default has no name. */
export interface NamedCse extends CseSettings {
  readonly name?: string;
}

/** The default CSE, if there is one, and then the others. */
export function csesOf({ cse, cseTls, cseAuthorization, cseWebSocket: webSocket, cses = {} }: Config): NamedCse[] {
  const named = Object.entries(cses).map(([name, each]) => ({
    name,
    ...(typeof each === 'string' ? { url: each } : each),
  }));
  if (cse === undefined && webSocket !== undefined) throw new BridgeError('malformed', '"cseWebSocket" needs "cse"');
  return cse === undefined ? named : [{ url: cse, tls: cseTls, authorization: cseAuthorization, webSocket }, ...named];
}

/** The caller closes it. */
export async function mountCse(settings: NamedCse, config: Config, reloads = new Reloads(config)): Promise<MountedCse> {
  const { name, url, webSocket, originator: ownOriginator, release = config.release } = settings;
  // What is meant for another URL must not go to this one.
  const credentials = await reloads.current((next) =>
    credentialsOf(csesOf(next).find((each) => each.name === name && each.url === url) ?? settings),
  );
  const { MountedCse } = await import('../trees/cse/index.js');
  return new MountedCse(url, { ...config, credentials, name, ownOriginator, release, webSocket });
}

/** Reads the files and secrets that a CSE's settings name. */
export function credentialsOf(settings: NamedCse): ReturnType<typeof readCseCredentials> {
  const { name } = settings;
  const keys =
    name === undefined
      ? { url: 'cse', tls: 'cseTls', authorization: 'cseAuthorization' }
      : { url: `cses.${name}.url`, tls: `cses.${name}.tls`, authorization: `cses.${name}.authorization` };
  return readCseCredentials(settings, keys);
}

export interface Notifications extends NotificationReceiver {
  /** Lets the CSEs that can reach the bridge at this URL notify it there, unless the configuration names another. */
  listeningAt(url: string): void;
}

/** Makes the CSEs' resources observable. The result takes the notifications of all of them. */
export function watchCses(
  cses: readonly MountedCse[],
  { notifyUrl }: Config,
  { store, onError }: { store: Store; onError: (error: unknown) => void },
  lifetime: Lifetime,
): Notifications {
  for (const { cse } of cses) cse.standBeside(cses.map((mount) => mount.cse));
  const watched = cses.map(({ url, cse }) => ({
    url,
    subscriptions: lifetime.own(cse.startWatching(store, onError)).subscriptions,
  }));
  const receiveAt = (base: string, some = watched): void => {
    for (const { subscriptions } of some) subscriptions.receiveAt(base.replace(/\/$/, '') + NOTIFICATION_PATH);
  };
  if (notifyUrl !== undefined) receiveAt(notifyUrl);
  return {
    expects: (token) => watched.some(({ subscriptions }) => subscriptions.expects(token)),
    receive: (token, content) => watched.forEach(({ subscriptions }) => subscriptions.receive(token, content)),
    listeningAt(base) {
      if (notifyUrl === undefined)
        receiveAt(
          base,
          watched.filter(({ url }) => isReachableFrom(url.origin, base)),
        );
    },
  };
}
