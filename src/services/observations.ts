import { limitOf, overLimit, type LimitOptions } from '../base/limits.js';
import { Quota } from '../base/quota.js';
import { SUCCESS } from '../base/status.js';
import { sameValue } from '../base/value.js';
import { newOperation } from '../engine/operation.js';
import type { Context } from '../engine/tree.js';
import { follow, type Listener } from '../engine/watch.js';
import type { Gatekeeper } from './gatekeeper.js';
import { isReply, TO_HOST_APP, type Passage, type Reply, type Request } from './service.js';

/** What observations need of the router. */
export interface ObservationHost {
  readonly gatekeeper: Gatekeeper;
  answer(request: Request, context: Context): Promise<Reply | Passage>;
  refuse(cause: unknown, request: Request): Reply;
}

/** An observation is the same request, answered again whenever something that it read has changed. */
export class Observations {
  /** Each observation with the function that has it admitted and answered again. */
  private readonly judges = new Map<AbortController, () => void>();
  private readonly observedNames: Quota;

  constructor(
    private readonly host: ObservationHost,
    private readonly options: LimitOptions,
  ) {
    this.observedNames = new Quota('what is observed', 'observedNames', options);
  }

  get size(): number {
    return this.judges.size;
  }

  judgeAnew(): void {
    for (const judge of this.judges.values()) judge();
  }

  endAll(): void {
    for (const observation of this.judges.keys()) observation.abort();
  }

  /** The first reply, with the later ones as its `updates`, until `signal` aborts. */
  async observe(request: Request, context: Context, signal: AbortSignal): Promise<Reply | Passage> {
    const limit = limitOf(this.options, 'observers');
    if (this.size >= limit) return this.host.refuse(overLimit('the bridge', 'observers', limit), request);
    const observation = new AbortController();
    const end = (): void => {
      this.judges.delete(observation);
      observation.abort();
    };
    let caller: Context | undefined = context;
    let reader: Listener | undefined;
    this.judges.set(observation, () => {
      caller = undefined;
      reader?.changed();
    });
    if (signal.aborted) end();
    signal.addEventListener('abort', end, { once: true });

    const replies = follow(
      async (watch) => {
        reader = watch;
        caller ??= this.host.gatekeeper.readmit(request, context);
        const answer = await this.host.answer(request, newOperation({ ...caller, watch }));
        return isReply(answer) ? answer : undefined;
      },
      isSameReply,
      observation.signal,
      this.observedNames,
    );
    const { value: first } = await replies.next();
    if (first && goesOn(first)) return { ...first, updates: this.updates(replies, request) };
    await replies.return();
    return first ?? TO_HOST_APP;
  }

  private async *updates(replies: AsyncIterable<Reply | undefined>, request: Request): AsyncIterable<Reply> {
    try {
      for await (const reply of replies) {
        if (reply) yield reply;
        if (!reply || !goesOn(reply)) return;
      }
    } catch (error) {
      yield this.host.refuse(error, request);
    }
  }
}

function goesOn({ status, isObservable = true }: Reply): boolean {
  return isObservable && status.http === SUCCESS.content.http;
}

function isSameReply(a: Reply | undefined, b: Reply | undefined): boolean {
  return (
    a?.status.coap === b?.status.coap &&
    a?.isObservable === b?.isObservable &&
    sameValue(a?.content?.bytes, b?.content?.bytes)
  );
}
