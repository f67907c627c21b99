import { BridgeError } from '../base/error.js';
import { keepFields } from '../base/headers.js';
import { SUCCESS } from '../base/status.js';
import type { Resources } from './resources.js';
import { TO_HOST_APP, type Context, type Passage, type Reply, type Request, type Service } from './service.js';

/** No rule has judged a preflight, so it takes nothing along that could make it another request. */
const OF_A_PREFLIGHT = /^(origin|access-control-request-.*|accept|referer|user-agent|via|x-forwarded-for)$/i;

/** A browser's question whether a page may send a request. It has no credentials, and neither reads nor changes anything. */
export class PreflightService implements Service {
  constructor(private readonly resources: Resources) {}

  claims({ preflight }: Request): boolean {
    return preflight !== undefined;
  }

  async serve(request: Request, context: Context): Promise<Reply | Passage> {
    const { preflight, hasHostApp, target } = request;
    const owner = await this.resources.ownerOf(request, context);
    const isForHostApp = hasHostApp && !target.path.startsWith('/.bridge/') && (!owner || owner.kind === 'host');
    if (isForHostApp) return TO_HOST_APP;
    if (preflight?.isListed) return { status: SUCCESS.changed };
    const cse = await this.resources.cseAt(request, context);
    if (!cse) throw new BridgeError('denied', 'the setting "cors" does not list the origin of this page');
    const { relay } = this.resources.passageTo(cse, request, context);
    const headersOf = (raw: readonly string[]): string[] => keepFields(raw, (name) => OF_A_PREFLIGHT.test(name));
    return { relay: (relayed) => relay({ ...relayed, headers: headersOf(relayed.headers), body: undefined }) };
  }
}
