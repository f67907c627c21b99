import { randomUUID } from 'node:crypto';
import { EventEmitter, on } from 'node:events';
import { OCF_FORMAT, OCF_OPTION, OCF_VERSION } from '../../src/coap/content-formats.js';
import { CoapServer, getUint, METHOD, OPTION, targetOf, uintOption } from '../../src/coap/index.js';
import { Double, isTypedMap } from '../../src/formats/cbor-double.js';
import { decodeTypedCbor, encodeCbor, untyped } from '../../src/formats/cbor.js';
import { closeAfterTest } from './cleanup.js';
import { DevicePorts } from './stand-in-device-ports.js';

export const double = (value) => new Double(value);
export const BASELINE = 'oic.if.baseline';
/** A hook's result for a request that is never answered. */
export const hang = () => new Promise(() => undefined);

export const lamp = (more = {}) => ({
  rt: ['oic.r.switch.binary'],
  if: ['oic.if.a', BASELINE],
  rep: { value: false },
  ...more,
});
export const collection = (members) => ({ rt: ['oic.wk.col'], if: ['oic.if.ll', 'oic.if.b', BASELINE], members });

/**
 * Resources by href. `rep` shows through every interface and `extra` only through baseline. `bm` is the policy, by
 * default discoverable and observable.
 */
export const room = () => ({
  '/light/1': lamp({ extra: { n: 'desk' } }),
  '/light/2': lamp(),
  '/dimmer': lamp({ rt: ['oic.r.light.dimming'], rep: { dimmingSetting: 30, range: [0, 100] }, extra: { step: 5 } }),
  '/temp': lamp({
    rt: ['oic.r.temperature'],
    rep: { temperature: double(20), units: 'C', range: [double(0), double(100)] },
  }),
  '/door': { rt: ['oic.r.door'], if: ['oic.if.s', BASELINE], rep: { openState: 'Closed' }, bm: 1 },
  '/room': collection(['/light/1', '/light/2', '/dimmer', '/temp', '/door']),
});

/** An OCF device with IoTivity-lite's habits, stopped when the test ends. */
export async function startDevice(resources = room()) {
  const device = closeAfterTest(new StandInDevice(resources));
  await device.start();
  return device;
}

class StandInDevice {
  /** Each request as `{ method, href, query, body, observe }`. `body` has a `Double` for each float. */
  requests = [];
  /**
   * `(request, proceed) => response`, in place of the device's own answer, which `proceed()` gives. A response is
   * `{ code, rep }`, or has `payload` and `options` as they go on the wire.
   */
  hook = (_request, proceed) => proceed();
  /** `(href, rep) => rep`: what a notification holds. */
  notified = (_href, rep) => rep;
  /** Whether it was sent an array that IoTivity-lite does not survive. It is silent from then on. */
  crashed = false;
  id;
  /** Its `eps` besides the plain one. */
  endpoints = [];
  #server;
  #ports = new DevicePorts();
  #changes = new EventEmitter().setMaxListeners(0);

  constructor(public resources) {}

  /** The port for discovery, which outlasts a restart. */
  get url() {
    return `coap://127.0.0.1:${this.#ports.discovery}`;
  }

  /** The port that it answers from. */
  get endpoint() {
    return `coap://127.0.0.1:${this.#ports.unicast}`;
  }

  get observers() {
    return this.#server.observers;
  }

  /** Each start has a new ID, and a new port unless it is told to keep the last. */
  async start({ samePort = false } = {}) {
    this.id = randomUUID();
    this.#server = new CoapServer((request) => this.handle(request), { knownOptions: Object.values(OCF_OPTION) });
    await this.#ports.open((await this.#server.listen('127.0.0.1', 0)).port, samePort);
  }

  /** As a power cut does, it tells no observer. */
  async stop() {
    this.#ports.silence();
    await this.#server.close();
  }

  async close() {
    await this.stop();
    this.#ports.close();
  }

  valuesOf(href) {
    return untyped(this.resources[href].rep);
  }

  /** A change of the device's own. */
  set(href, properties) {
    Object.assign(this.resources[href].rep, properties);
    this.#changes.emit(href);
  }

  /** Tells the Resource's observers, and then those of the Collection that drops its Link, if one does. */
  remove(href, from = undefined) {
    delete this.resources[href];
    if (from)
      this.link(
        from,
        this.resources[from].members.filter((member) => member !== href),
        href,
      );
    else this.#changes.emit(href);
  }

  link(collection, members, ...changedFirst) {
    this.resources[collection].members = members;
    for (const href of [...changedFirst, collection]) this.#changes.emit(href);
  }

  /** The requests since the last call, as `GET /room?if=oic.if.b`. */
  takeRequests() {
    return this.requests
      .splice(0)
      .map(({ method, href, query, observe }) => `${observe ? 'OBSERVE' : method} ${href}${query && `?${query}`}`);
  }

  async handle(message) {
    const { path, query } = targetOf(message);
    const request = {
      method: Object.keys(METHOD).find((name) => METHOD[name] === message.code),
      href: `/${path.join('/')}`,
      query: query.join('&'),
      body: message.payload.length > 0 ? decodeTypedCbor(message.payload) : undefined,
      observe: message.observe !== undefined,
      dtls: message.dtls,
    };
    this.requests.push(request);
    if (isFatal(request.body)) this.crashed = true;
    if (this.crashed) return hang();
    if ((getUint(message, OPTION.accept) ?? OCF_FORMAT) !== OCF_FORMAT) return wire({ code: '4.06' });
    if ((getUint(message, OPTION.contentFormat) ?? OCF_FORMAT) !== OCF_FORMAT) return wire({ code: '4.15' });

    const response = await this.hook(request, () => this.#answer(request));
    const observes = request.observe && response.observable;
    const changes = observes && on(this.#changes, request.href, { signal: message.observe });
    return { ...wire(response), updates: observes ? this.#notifications(changes, request) : undefined };
  }

  async *#notifications(changes, request) {
    while (!(await changes.next().catch(() => ({ done: true }))).done) {
      const { code, rep } = this.#answer(request);
      yield wire({ code, rep: rep && this.notified(request.href, rep) });
    }
  }

  get #all() {
    const core = (rt, rep) => ({ rt: [rt], if: ['oic.if.r', BASELINE], rep, bm: 1 });
    return { '/oic/d': core('oic.wk.d', { di: this.id, n: 'stand-in' }), ...this.resources };
  }

  #answer({ method, href, query, body }) {
    if (href === '/oic/res') {
      const links = Object.keys(this.#all).map((each) => ({ anchor: `ocf://${this.id}`, ...this.#linkTo(each) }));
      return { code: '2.05', rep: links.filter(({ p }) => p.bm & 1) };
    }
    const resource = this.#all[href];
    if (!resource) return { code: '4.04' };
    const through = new URLSearchParams(query).get('if') ?? resource.if[0];
    if (!resource.if.includes(through)) return { code: '4.03' };
    if (method === 'GET')
      return { code: '2.05', rep: this.#show(resource, through), observable: (resource.bm ?? 3) & 2 };
    if (!resource.if.some((each) => ['oic.if.a', 'oic.if.rw'].includes(each))) return { code: '4.05' };
    return { code: this.#update(href, body), rep: resource.rep };
  }

  #linkTo(href) {
    const { rt, if: interfaces, bm = 3 } = this.#all[href] ?? lamp();
    return { href, rt, if: interfaces, p: { bm }, eps: [this.endpoint, ...this.endpoints].map((ep) => ({ ep })) };
  }

  #show(resource, through) {
    const links = resource.members?.map((href, ins) => ({ ...this.#linkTo(href), rel: ['hosts'], ins }));
    if (through === BASELINE) return { rt: resource.rt, if: resource.if, ...resource.extra, ...resource.rep, links };
    if (through === 'oic.if.ll') return links;
    if (through !== 'oic.if.b') return resource.rep;
    return links.map(({ href, if: [first] }) => ({
      href,
      rep: this.#all[href] ? this.#show(this.#all[href], first) : {},
    }));
  }

  /** An integer for a double is refused. Any other value of the wrong type, and an unknown Property, is ignored. */
  #update(href, body) {
    const { rep } = this.resources[href];
    const entries = Object.entries(body ?? {});
    if (entries.some(([key, value]) => typeOf(rep[key]) === 'double' && typeOf(value) === 'number')) return '4.03';
    this.set(href, Object.fromEntries(entries.filter(([key, value]) => typeOf(value) === typeOf(rep[key]))));
    return '2.04';
  }
}

function typeOf(value) {
  return value instanceof Double ? 'double' : Array.isArray(value) ? 'array' : typeof value;
}

function isFatal(value) {
  if (!Array.isArray(value)) return isTypedMap(value) && Object.values(value).some(isFatal);
  return value.some((item) => Array.isArray(item) || typeOf(item) !== typeOf(value[0]) || isFatal(item));
}

function wire({ code, rep = undefined, payload = undefined, options = undefined }) {
  const format = [uintOption(OPTION.contentFormat, OCF_FORMAT), uintOption(OCF_OPTION.contentVersion, OCF_VERSION)];
  return { code, options: options ?? (rep ? format : []), payload: payload ?? (rep ? indefinite(rep) : Buffer.of()) };
}

/** CBOR whose maps and arrays have no stated length. */
function indefinite(value) {
  const container = (head, items) => Buffer.concat([Buffer.of(head), ...items.map(indefinite), Buffer.of(0xff)]);
  if (Array.isArray(value)) return container(0x9f, value);
  if (!isTypedMap(value)) return encodeCbor(value);
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  return container(0xbf, entries.flat());
}
