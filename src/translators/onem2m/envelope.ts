import { merge } from '../../base/collections.js';
import { endToEndTest, hopHeaders, namesOriginator, pickHeaders, type HeaderFields } from '../../base/headers.js';
import { memoized } from '../../base/memo.js';
import type { ValueMap } from '../../base/value.js';
import { scheduleOf, type Schedule } from './schedule.js';

/** These describe the caller's own message or its target, and would be wrong on a request that the bridge composes. */
const OF_THE_MESSAGE =
  /^(accept(-charset|-encoding)?|content-.*|if-.*|range|.*digest|idempotency-key|last-event-id|sec-websocket-.*)$/;
/** The primitive has these parameters, and the bridge writes them from there. */
const OF_THE_PRIMITIVE = /^x-m2m-(ri|rvi|rsc|gid|ot|rst|ret|oet|ec|vsi|cts|cto|as|rtu)$/;
/** These make some servers perform another request than the one that the bridge has judged. */
const OVERRIDES = /^x-((http-)?method(-override)?|(original|rewrite)-url|m2m-(nm|ty|prpi))$/;
/** These label one request, or tell its way here. They are sent, but do not keep two reads apart. */
const TRACING =
  /^(trace(parent|state)|baggage|b3|x-(b3|datadog)-.*|(x-)?(request|correlation)-id|.*-trace(-id|-context)?|cf-ray|date|forwarded|x-real-ip|via|x-forwarded-for)$/;
/** What a reply says to the caller's browser or HTTP client, whatever its content. */
const RETURNED = /^(access-control-.*|www-authenticate|retry-after|set-cookie)$/;

interface Sorted {
  readonly passed: readonly (readonly [name: string, value: string])[];
  readonly key: string;
}

interface Sender {
  /** The IP address. */
  readonly address: string;
  readonly headers: HeaderFields;
  readonly release?: string;
  readonly schedule?: Schedule;
}

/**
 * What a caller's request says beside its operation: end-to-end headers, a release and a schedule. It goes with every
 * request that the bridge makes for that caller, and collects the headers of the replies. It may hold credentials, so it
 * must never be stored.
 */
export class Envelope {
  private sorted: Sorted | undefined;

  private constructor(
    private readonly sender: Sender,
    /** The headers that upstream replies have for the caller, the latest of each name. */
    readonly returned: Partial<Record<string, string | string[]>> = {},
  ) {}

  /** `parameters` are the primitive's, from the request's headers or options. */
  static of(address: string, headers: HeaderFields = {}, parameters?: ValueMap): Envelope {
    return new Envelope({ address, headers, release: releaseOf(parameters), schedule: scheduleOf(parameters) });
  }

  get release(): string | undefined {
    return this.sender.release;
  }

  get schedule(): Schedule | undefined {
    return this.sender.schedule;
  }

  /** The headers to send, with Via and X-Forwarded-For. */
  get headers(): Readonly<Record<string, string>> {
    const { headers, address } = this.sender;
    const { passed } = (this.sorted ??= this.sort());
    const hop = hopHeaders(headers, address);
    return passed.length > 0 ? merge(Object.fromEntries(passed), hop) : hop;
  }

  /** Equal for callers whose headers give an upstream server no reason to answer them differently. */
  get key(): string {
    return (this.sorted ??= this.sort()).key;
  }

  /** The envelope for a primitive that came as the request's content, and has parameters of its own. */
  around(primitive: ValueMap): Envelope {
    const { release, schedule } = this.sender;
    const own = { release: releaseOf(primitive) ?? release, schedule: scheduleOf(primitive) ?? schedule };
    if (own.release === release && own.schedule === schedule) return this;
    return new Envelope({ ...this.sender, ...own }, this.returned);
  }

  /** The envelope for work that outlasts the request, such as an observation or an undo. */
  lasting(): Envelope {
    return new Envelope({ ...this.sender, schedule: undefined });
  }

  /** Takes note of the headers of a reply. */
  receive(headers: HeaderFields | undefined): void {
    Object.assign(this.returned, headers);
  }

  private sort(): Sorted {
    const { headers } = this.sender;
    const isEndToEnd = endToEndTest(headers.connection);
    const passed: [string, string][] = [];
    for (const name in headers) {
      if (headers[name] !== undefined && !isWithheld(name) && isEndToEnd(name))
        passed.push([name, String(headers[name])]);
    }
    const keyed = passed.filter(([name]) => !TRACING.test(name));
    return { passed, key: keyed.length > 0 ? JSON.stringify(keyed.sort(([a], [b]) => (a < b ? -1 : 1))) : '' };
  }
}

/** The headers of an upstream reply that the bridge's own reply repeats. */
export function returnedHeaders(headers: HeaderFields): HeaderFields {
  return pickHeaders(headers, RETURNED);
}

const isWithheld = memoized((given) => {
  const name = given.replaceAll('_', '-');
  return OF_THE_MESSAGE.test(name) || OF_THE_PRIMITIVE.test(name) || OVERRIDES.test(name) || namesOriginator(name);
});

function releaseOf({ rvi }: ValueMap = {}): string | undefined {
  return typeof rvi === 'string' ? rvi : undefined;
}
