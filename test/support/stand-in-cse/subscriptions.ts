import { connect } from 'node:net';
import { attributesIn, refusal } from './operations.js';

const SUBSCRIPTION = 23;
const NET = { update: 1, delete: 2, createChild: 3, deleteChild: 4 };

export function subscriptionsIn(resources) {
  return resources.base.descendants().filter(isSubscription);
}

/**
 * Serves a request, with the verification before it and the notifications after it that the profile's CSE sends. Changes
 * that a test makes in `resources` directly notify no one.
 */
export async function withSubscriptions(request, resources, serve) {
  const { method, to, ty, content, originator } = request;
  const { verifies, misaddressesVerification, tellsOfDeletion, longestSubscriberUri } =
    resources.profile.subscriptions ?? {};
  const { resource } = resources.find(to);
  if (method === 'GET' || !resource) return serve();
  if (method === 'POST' && ty === SUBSCRIPTION) {
    if (resource.isInstance || isSubscription(resource)) return refusal(5203, 'the target is not subscribable');
    const { nu, su = '' } = attributesIn(content);
    if (su.length > longestSubscriberUri) return refusal(5000, 'the subscriberURI cannot be stored');
    const verification = misaddressesVerification
      ? notify(nu[0], { nev: { net: NET.createChild, rep: content }, cr: originator, vrq: true }, to)
      : verifies && notify(nu[0], { vrq: true, cr: originator });
    if (verifies && !(await verification)) return refusal(5204, 'the verification failed');
  }

  const [own, parents] = [resource, resource.parent].map((each) => each?.descendants(1).filter(isSubscription) ?? []);
  const lost = method === 'DELETE' ? [resource, ...resource.descendants()].filter(isSubscription) : [];
  const response = serve();
  const tell = (subscriptions, net, rep) => {
    for (const { attributes } of subscriptions.filter((each) => each !== resource)) {
      if (attributes.enc.net.includes(net)) notify(attributes.nu[0], { nev: { net, rep }, sur: attributes.ri });
    }
  };
  if (response.rsc === 2001) tell(own, NET.createChild, response.pc);
  if (response.rsc === 2004) tell(own, NET.update, resource.content());
  if (response.rsc === 2002) tell(parents, NET.deleteChild, resource.content());
  if (response.rsc === 2002 && tellsOfDeletion) {
    tell(own, NET.delete, resource.content());
    for (const { attributes } of lost) {
      const url = tellsOfDeletion === 'nu' ? attributes.nu[0] : attributes.su;
      if (url) notify(url, { sud: true, sur: attributes.ri });
    }
  }
  return response;
}

function isSubscription({ attributes }) {
  return attributes.ty === SUBSCRIPTION;
}

/** Resolves to whether the receiver accepted it. `node:http` could not send a target with no leading slash. */
async function notify(url, notification, target = new URL(url).pathname) {
  const { host, hostname, port } = new URL(url);
  const body = JSON.stringify({ 'm2m:sgn': notification });
  const head = [
    `POST ${target} HTTP/1.1`,
    `Host: ${host}`,
    'Connection: close',
    'X-M2M-RI: notify',
    'Content-Type: application/json',
    `Content-Length: ${Buffer.byteLength(body)}`,
  ];
  const socket = connect(Number(port), hostname);
  socket.write(`${head.join('\r\n')}\r\n\r\n${body}`);
  return /^X-M2M-RSC: 2000/im.test(Buffer.concat(await socket.toArray().catch(() => [])).toString());
}
