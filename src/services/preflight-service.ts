import { BridgeError } from '../base/error.js';
import { SUCCESS } from '../base/status.js';
import type { Resources } from './resources.js';
import { TO_HOST_APP, type Context, type Passage, type Reply, type Request, type Service } from './service.js';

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
    if (cse) return this.resources.passageTo(cse, request, context);
    throw new BridgeError('denied', 'the setting "cors" does not list the origin of this page');
  }
}
