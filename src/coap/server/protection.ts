import { setMaxListeners } from 'node:events';
import { groupBy } from '../../base/collections.js';
import { BridgeError, quote } from '../../base/error.js';
import { CODE, type CoapMessage, diagnostic, isSafe, weightOf } from '../message.js';
import { getOption, getOptions, OPTION, uintOption } from '../options.js';
import { type OscoreContext, type RequestId, SecurityContext } from '../oscore/context.js';
import { decodeOscoreHeader, sequenceOf } from '../oscore/header.js';
import { innerRequest, protectResponse } from '../oscore/messages.js';
import { ReplayWindow } from '../oscore/replay-window.js';
import { type Reserve, SequenceNumbers } from '../oscore/sequence-numbers.js';
import type { EchoValues } from './echo.js';
import { type Exchange, wrap } from './exchange.js';
import { type Context, unavailable } from './handler.js';
import { InFlight } from './in-flight.js';

export interface OscoreOptions {
  readonly contexts: readonly OscoreContext[];
  readonly reserve: Reserve;
  /**
   * Set when other servers hold the same contexts at the same time. Each has its own replay window, so an unsafe
   * request must then carry this server's Echo value, which no other accepts.
   */
  readonly replicated?: boolean;
}

/** A context, and what changes as it is used. */
interface Client {
  readonly context: SecurityContext;
  readonly identity: string;
  readonly window: ReplayWindow;
  readonly numbers: SequenceNumbers;
  readonly revocation: AbortController;
}

interface Verified {
  readonly client: Client;
  readonly id: RequestId;
  readonly plaintext: Buffer;
}

const unprotected = (code: string, text: string): CoapMessage => diagnostic(code, text, uintOption(OPTION.maxAge, 0));
/** The texts are those of RFC 8613, 7.4 and 8.2. All are short enough for an unverified address. */
const UNDECODABLE = unprotected(CODE.badOption, 'Failed to decode COSE');
const UNKNOWN_CONTEXT = unprotected(CODE.unauthorized, 'Security context not found');
const REPLAYED = unprotected(CODE.unauthorized, 'Replay detected');
const UNDECRYPTABLE = unprotected(CODE.badRequest, 'Decryption failed');
const OUTER_BLOCK = unprotected(CODE.badOption, 'outer Block options are not supported');
const NO_NUMBER = unavailable('no OSCORE sequence number is available');
const MALFORMED = diagnostic(CODE.badRequest, 'the protected request is malformed');

/**
 * OSCORE for a server (RFC 8613, 8.2 and 8.3). Every response has a Partial IV of its own and none uses the request's
 * nonce, so a replay that this server cannot recognise still cannot make it use a nonce twice.
 */
export class Protection {
  /** By Recipient ID, which need not be unique (3.3). */
  readonly #clients: Map<string, Client[]>;
  /** The requests that wait for `reserve`. */
  readonly #waiting: InFlight;

  /** A context that `previous` has too keeps its replay window and its observations. */
  constructor(
    private readonly options: OscoreOptions,
    private readonly echoes: EchoValues,
    private readonly server: Context,
    previous?: Protection,
  ) {
    const clients = deriveContexts(options.contexts).map(
      (context) => (previous && previous.#clientWith(context)) ?? newClient(context, options.reserve),
    );
    this.#clients = groupBy(clients, ({ context }) => context.recipientId.toString('hex'));
    this.#waiting = new InFlight(server.limits);
  }

  /** Ends the observations of the contexts that `next` does not have. */
  handOver(next: Protection | undefined): void {
    for (const { context, revocation } of [...this.#clients.values()].flat()) {
      if (!next || !next.#clientWith(context)) revocation.abort();
    }
  }

  /** The exchange inside a protected one, a plain one as it is, or `undefined` once it has been answered here. */
  async open(outer: Exchange): Promise<Exchange | undefined> {
    if (!getOption(outer.message, OPTION.oscore)) return outer;
    const verified = this.#verify(outer.message);
    if ('code' in verified) return refuse(outer, verified);
    const { client, id, plaintext } = verified;
    const sequence = sequenceOf(id.partialIv);
    // A request that is only challenged is struck out too, or it could be run beside its repetition.
    if (!client.window.add(sequence)) return refuse(outer, REPLAYED);
    // Taken first, so that no request is run that cannot be answered.
    const number = client.numbers.takeNow() ?? (await this.#awaitNumber(client, outer));
    if (number === undefined) return refuse(outer, NO_NUMBER);
    if (client.revocation.signal.aborted) return refuse(outer, UNKNOWN_CONTEXT);

    const request = innerRequest(outer.message, plaintext);
    const inner = this.#inside(outer, verified, number, request ?? outer.message);
    if (!request) return refuse(inner, MALFORMED);
    if (this.echoes.isEchoed(inner)) {
      client.window.markFresh(sequence);
      return inner;
    }
    const needsEcho = !client.window.isFresh(sequence) || (this.options.replicated && !isSafe(request.code));
    return needsEcho ? refuse(inner, this.echoes.challenge(inner)) : inner;
  }

  #clientWith({ recipientId, name, fingerprint }: SecurityContext): Client | undefined {
    const clients = this.#clients.get(recipientId.toString('hex'));
    return clients?.find(({ context }) => context.name === name && context.fingerprint === fingerprint);
  }

  #verify(message: CoapMessage): Verified | CoapMessage {
    // Reassembling for a proxy (4.1.3.4.2) would spend memory on bytes that nobody has vouched for.
    if (getOption(message, OPTION.block1) ?? getOption(message, OPTION.block2)) return OUTER_BLOCK;
    const [value, repeated] = getOptions(message, OPTION.oscore);
    const { kid, kidContext, partialIv } = (value && decodeOscoreHeader(value)) ?? {};
    if (repeated || !kid || !partialIv || message.payload.length === 0) return UNDECODABLE;
    const id = { kid, partialIv };
    let refusal = UNKNOWN_CONTEXT;
    for (const client of this.#clients.get(kid.toString('hex')) ?? []) {
      if (kidContext && !client.context.idContext?.equals(kidContext)) continue;
      const plaintext = client.context.unseal(message.payload, id);
      if (plaintext) return { client, id, plaintext };
      refusal = UNDECRYPTABLE;
    }
    return refusal;
  }

  async #awaitNumber(client: Client, outer: Exchange): Promise<number | undefined> {
    const claim = this.#waiting.admit({ owner: client.identity, weight: outer.weight + outer.size });
    if ('code' in claim) return undefined;
    try {
      return await this.#take(client);
    } finally {
      claim.release();
    }
  }

  #take({ numbers }: Client): Promise<number | undefined> {
    return numbers.take().catch((error: unknown) => {
      this.server.onError(error);
      return undefined;
    });
  }

  #inside(outer: Exchange, { client, id }: Verified, first: number, message: CoapMessage): Exchange {
    const { context, identity, numbers } = client;
    const protect = (response: CoapMessage, number: number): CoapMessage =>
      protectResponse(context, id, response, number);
    const unused = [first];
    return wrap(outer, {
      message,
      identity,
      owner: identity,
      contextName: context.name,
      revoked: client.revocation.signal,
      weight: outer.weight + weightOf(message),
      // A context is shared with one server, so nobody else answers.
      multicast: false,
      respond: async (response, options) => {
        if (!response) return outer.respond(undefined, options);
        // A second call follows a response that could not be encoded.
        const number = unused.pop() ?? (await this.#take(client));
        return outer.respond(number === undefined ? undefined : protect(response, number), options);
      },
      notify: async (response, signal) => {
        const number = await this.#take(client);
        return number === undefined ? 'withdrawn' : outer.notify(protect(response, number), signal);
      },
      // A last word may be lost, and is not worth a wait for the store.
      notifyOnce: (response) => {
        const number = numbers.takeNow();
        if (number !== undefined) outer.notifyOnce(protect(response, number));
      },
    });
  }
}

function newClient(context: SecurityContext, reserve: Reserve): Client {
  const revocation = new AbortController();
  setMaxListeners(0, revocation.signal);
  const identity = `oscore ${JSON.stringify(context.name)}`;
  return { context, identity, window: new ReplayWindow(), numbers: new SequenceNumbers(context, reserve), revocation };
}

async function refuse(exchange: Exchange, refusal: CoapMessage): Promise<undefined> {
  await exchange.respond(refusal, { untrusted: true });
  return undefined;
}

/** Two contexts with one key would count their nonces apart, and with one name would be one client. */
function deriveContexts(inputs: readonly OscoreContext[]): SecurityContext[] {
  const contexts: SecurityContext[] = [];
  for (const context of inputs.map((input) => new SecurityContext(input))) {
    const twin = contexts.find((other) => other.name === context.name || other.sharesKeyWith(context));
    if (twin) {
      const shared = twin.name === context.name ? 'name' : 'key: give each its own secret';
      throw new BridgeError(
        'invalid',
        `OSCORE contexts ${quote(twin.name)} and ${quote(context.name)} share a ${shared}`,
      );
    }
    contexts.push(context);
  }
  return contexts;
}
