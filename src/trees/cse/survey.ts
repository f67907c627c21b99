import { randomBytes } from 'node:crypto';
import { getOrAdd } from '../../base/collections.js';
import { TaskGroup } from '../../base/concurrency.js';
import { quote } from '../../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../../base/limits.js';
import { FAILURE } from '../../base/status.js';
import type { Context } from '../../engine/tree.js';
import { formatAddress, isVirtual, type Address } from '../../translators/onem2m/address.js';
import { OP, type ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { errorOfResponse, isSuccess, RSC } from '../../translators/onem2m/status.js';
import type { Cse } from './cse.js';
import { isOutage } from './read.js';

/** No CSE has a resource of this name, or knows a CSE of this ID. */
const NONSENSE = `x${randomBytes(8).toString('hex')}`;

/** One operation's questions about which names a CSE knows. The caller need not have the right to read what they name. */
export class Survey {
  private readonly answers = new Map<string, Promise<ResponsePrimitive>>();
  private readonly tasks: TaskGroup;
  private verification: Promise<void> | undefined;

  constructor(
    private readonly cse: Cse,
    private readonly context: Context,
    private readonly options: LimitOptions,
  ) {
    this.tasks = new TaskGroup(limitOf(options, 'upstreamConcurrency'));
  }

  /** Rejects unless the mount's URL names a CSEBase. */
  verify(): Promise<void> {
    return (this.verification ??= this.cse.check(this.context));
  }

  /** Segments as an address, if they start with a resource ID, or with the IDs of a CSE that this one can reach. */
  async addressOf(segments: readonly string[]): Promise<Address | undefined> {
    const [first = '', ...rest] = segments;
    // Only a virtual resource can follow a resource ID. An SP-ID is a domain name.
    const isIdLike = rest.every(isVirtual);
    const prefixes = isIdLike ? ([0, 1] as const) : first.includes('.') ? ([1, 2, 0] as const) : ([1, 0] as const);
    for (const prefix of prefixes) {
      if (await this.knows({ prefix, segments: segments.slice(0, Math.max(prefix, 1)) })) return { prefix, segments };
    }
    return undefined;
  }

  /** A refusal shows that something is there, unless the CSE refuses a name that cannot exist in the same way. */
  async knows({ prefix, segments }: Address): Promise<boolean> {
    const to = formatAddress({ prefix, segments });
    const response = await this.ask(to);
    const { rsc } = response;
    // A CSE may refuse what cannot be an ID, rather than not find it.
    if (rsc === RSC.notFound || rsc === FAILURE.malformed.rsc) return false;
    if (isSuccess(rsc)) return true;
    // For the ID of another CSE, that is an answer about the other.
    if (prefix === 0 && isOutage(response)) throw errorOfResponse(response, quote(to));
    return rsc !== (await this.ask(formatAddress({ prefix, segments: segments.with(-1, NONSENSE) }))).rsc;
  }

  private ask(to: string): Promise<ResponsePrimitive> {
    const limit = limitOf(this.options, 'upstreamResources');
    return getOrAdd(this.answers, to, () =>
      this.tasks.run(() => {
        if (this.answers.size > limit) throw overLimit('the request', 'upstreamResources', limit);
        return this.cse.retrieve({ op: OP.retrieve, to }, this.context);
      }),
    );
  }
}
