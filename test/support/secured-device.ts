import { pbkdf2Sync, randomInt, randomUUID } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { OCF_OPTION } from '../../src/coap/content-formats.js';
import { CoapServer } from '../../src/coap/index.js';
import { closeAfterTest } from './cleanup.js';
import { BASELINE, room, startDevice } from './stand-in-device.js';

const HOST = '127.0.0.1';
const [RESET, UNOWNED, NORMAL] = [0, 1, 3];
const OPEN = ['/oic/res', '/oic/d', '/oic/p'];
const bytesOf = (uuid) => Buffer.from(uuid.replaceAll('-', ''), 'hex');

/** A device with OCF's security, stopped when the test ends. It starts unowned, unless it is given `keys` or `ca`. */
export async function startSecuredDevice(settings = {}, resources = room()) {
  const device = closeAfterTest(new SecuredDevice(await startDevice(resources), settings));
  await device.open();
  return device;
}

/**
 * `keys` are pre-shared keys by UUID, whose holders may do anything. `cert` and `key` are the device's own, and `ca` is
 * that of its clients. A DTLS server does not tell its secrets, so `ownerKey()` stands in for their derivation.
 */
class SecuredDevice {
  /** `(request, proceed) => response`, ahead of the access check. */
  hook = (_request, proceed) => proceed();
  pin;
  state;
  doxm;
  creds;
  aclist2;
  #servers = [];
  #sockets = [];
  #front;
  #serverPort;

  constructor(
    public plain,
    private settings,
  ) {
    this.#reset();
    if (settings.keys || settings.ca) {
      this.state = NORMAL;
      this.creds = Object.entries(settings.keys ?? {}).map(([subjectuuid, data]) => ({
        subjectuuid,
        privatedata: { data },
      }));
    }
    for (const name of ['doxm', 'pstat', 'cred', 'acl2'])
      plain.resources[`/oic/sec/${name}`] = { rt: [`oic.r.${name}`], if: ['oic.if.rw', BASELINE], rep: { secret: 1 } };
    plain.hook = (request, proceed) => this.hook(request, () => this.#answer(request, proceed));
  }

  get url() {
    return this.plain.url;
  }

  get secureUrl() {
    return `coaps://${HOST}:${this.#front.address().port}`;
  }

  /** Forgets its sessions without a word. A port that it leaves stays bound and deaf. */
  async restart({ samePort = false } = {}) {
    this.#front.agents.clear();
    this.#serverPort = undefined;
    await Promise.all(this.#servers.splice(0).map((server) => server.close()));
    await (samePort ? this.#listen() : this.open());
  }

  async open() {
    const agents = new Map();
    const front = await this.#bind((datagram, { port }) => {
      if (front !== this.#front || !this.#serverPort) return;
      if (!agents.has(port)) {
        const socket = createSocket(
          'udp4',
          (reply) => agents.get(port)?.socket === socket && front.send(reply, port, HOST),
        );
        this.#sockets.push(socket.bind(0, HOST));
        agents.set(port, { socket, serverPort: this.#serverPort });
      }
      agents.get(port).socket.send(datagram, agents.get(port).serverPort, HOST);
    });
    this.#front = Object.assign(front, { agents });
    this.plain.endpoints = [this.secureUrl];
    await this.#listen();
  }

  async close() {
    await Promise.all(this.#servers.splice(0).map((server) => server.close()));
    for (const socket of this.#sockets.splice(0)) socket.close();
  }

  /** What a device does when the session of a transfer ends early. */
  abandonTransfer() {
    if (this.state === UNOWNED) this.#reset();
  }

  async #bind(receive) {
    const socket = createSocket('udp4', receive).bind(0, HOST);
    this.#sockets.push(socket);
    await once(socket, 'listening');
    return socket;
  }

  /** A server's keys are fixed, so each change of them makes another, which gets the new clients. */
  async #listen() {
    const psks = this.creds.map(({ subjectuuid: name, privatedata }) => ({
      name,
      identity: bytesOf(name),
      key: privatedata.data,
    }));
    const key = pbkdf2Sync(this.pin ?? randomUUID(), bytesOf(this.doxm.deviceuuid), 1000, 16, 'sha256');
    psks.push({ name: 'pin', identity: Buffer.from('oic.sec.doxm.rdp'), key });
    const server = new CoapServer((request) => this.plain.handle(request), { knownOptions: Object.values(OCF_OPTION) });
    this.#servers.push(server);
    const { cert, key: privateKey, ca } = this.settings;
    this.#serverPort = (
      await server.listenForDtls(HOST, 0, { psks, cert, key: privateKey, ca, maxSessions: 100 })
    ).port;
  }

  #reset() {
    const doxm = { owned: false, oxms: this.settings.oxms ?? [0, 1, 2], deviceuuid: randomUUID() };
    Object.assign(this, { state: UNOWNED, doxm, creds: [], aclist2: [], pin: undefined });
  }

  #allows({ href, method, dtls, body }) {
    const isSecurity = href.startsWith('/oic/sec/');
    if (this.settings.keys || this.settings.ca) return dtls ? (dtls.psk ?? dtls.certificate) : OPEN.includes(href);
    if (this.state === UNOWNED) {
      const isSelection = href === '/oic/sec/doxm' && (method === 'GET' || Object.keys(body).join() === 'oxmsel');
      return OPEN.includes(href) || isSelection || (dtls && isSecurity);
    }
    if (isSecurity) return dtls?.psk === this.doxm.devowneruuid;
    const matches = (each) => each.href === href || (each.wc && !OPEN.includes(href) && this.state === NORMAL);
    return this.aclist2.some(
      ({ subject, resources, permission }) =>
        (subject.conntype === 'anon-clear' || (dtls && subject.uuid === dtls.psk)) &&
        permission & (method === 'GET' ? 2 : 4) &&
        resources.some(matches),
    );
  }

  async #answer(request, proceed) {
    if (!this.#allows(request)) return { code: '4.01' };
    const name = /^\/oic\/sec\/(\w+)$/.exec(request.href)?.[1];
    if (!name) return proceed();
    const { doxm, creds, aclist2, state } = this;
    const reps = { doxm, pstat: { dos: { s: state } }, cred: { creds }, acl2: { aclist2 } };
    if (request.method === 'GET') return { code: '2.05', rep: reps[name] };
    if (state === NORMAL && name !== 'pstat') return { code: '4.00' };

    const { body } = request;
    if (name === 'doxm') Object.assign(doxm, body);
    if (body.oxmsel === 1) this.pin = this.settings.pin ?? String(randomInt(1e7, 1e8));
    aclist2.push(...(body.aclist2 ?? []));
    for (const { subjectuuid, privatedata } of body.creds ?? [])
      creds.push({
        subjectuuid,
        privatedata: privatedata.data.length > 0 ? privatedata : { data: this.settings.ownerKey() },
      });
    if (body.dos?.s === RESET) this.#reset();
    else if (body.dos) this.state = body.dos.s;
    if (body.oxmsel || body.creds) await this.#listen();
    return { code: '2.04' };
  }
}
