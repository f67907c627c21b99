import { BridgeError, quote } from '../../base/error.js';
import { SUCCESS } from '../../base/status.js';
import type { Context } from '../../engine/tree.js';
import { percentDecode } from '../../formats/request-target.js';
import { joinName, nameFault } from '../../senml/name.js';
import { identifierOf } from '../../translators/ocf/representation.js';
import type { Resources } from '../resources.js';
import type { Reply, Request, Service } from '../service.js';
import type { Children, Translation } from './replies.js';

const CHILDREN_PATH = '/.bridge/explorer/children';
const TRANSLATION_PATH = '/.bridge/explorer/translation';
const METHODS = new Map([
  [CHILDREN_PATH, 'GET'],
  [TRANSLATION_PATH, 'POST'],
]);
const MOST_CHILDREN = 500;

/** What the explorer's page needs and the public routes lack. Nothing here changes a resource. */
export class ExplorerService implements Service {
  constructor(
    private readonly resources: Resources,
    private readonly ocf: Service,
    private readonly coapUrl?: () => string | undefined,
  ) {}

  claims({ target, transport }: Request): boolean {
    return METHODS.has(target.path) && transport === 'http';
  }

  async serve(request: Request, context: Context): Promise<Reply> {
    const { path } = request.target;
    const method = METHODS.get(path) ?? '';
    if (request.method !== method) throw new BridgeError('not-allowed', `${path} takes only ${method}`);
    const result = await (path === CHILDREN_PATH ? this.children(request, context) : this.translate(request, context));
    return {
      status: SUCCESS.content,
      content: { type: 'application/json', bytes: Buffer.from(JSON.stringify(result)) },
    };
  }

  private async children(request: Request, context: Context): Promise<Children> {
    const { mounts } = this.resources;
    const asked = parameterOf(request, 'path');
    if (asked !== '' && (nameFault(asked) || /\/\.{0,2}(\/|$)/.test(asked)))
      throw new BridgeError('malformed', `${quote(asked)} is not the path of a resource`);

    const path = await mounts.resolve(asked, context);
    const found = await mounts.children(path, MOST_CHILDREN + 1, context);
    const listed = found.slice(0, MOST_CHILDREN);
    const verdicts = await Promise.all(
      listed.map((segment) => this.resources.mayList(joinName(path, segment), context)),
    );
    const children = listed
      .filter((_, index) => verdicts[index])
      .map((segment) => ({ path: joinName(asked, segment), label: identifierOf(segment) }));
    return { children, isCut: children.length > 0 && found.length > listed.length };
  }

  private async translate(request: Request, context: Context): Promise<Translation> {
    // Only the page knows the scheme, host and prefix at which its user reaches the bridge.
    const base = parameterOf(request, 'base');
    if (!/^https?:\/\//.test(base) || !URL.canParse(base))
      throw new BridgeError('malformed', `the query parameter "base" must be the bridge's URL, not ${quote(base)}`);
    const site = { http: new URL(base), coap: this.coapUrl?.(), hasToken: parameterOf(request, 'token') === 'true' };
    const { translate } = await import('./translation.js');
    return translate({ resources: this.resources, ocf: this.ocf, request, context }, site);
  }
}

function parameterOf({ target }: Request, name: string): string {
  return percentDecode(target.query.find(([key]) => key === name)?.[1] ?? '');
}
