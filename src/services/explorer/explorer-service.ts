import { BridgeError, quote } from '../../base/error.js';
import { SUCCESS } from '../../base/status.js';
import { asBuffer } from '../../base/value.js';
import type { Context } from '../../engine/tree.js';
import { percentDecode } from '../../formats/request-target.js';
import { checkRecordCount } from '../../senml/fields.js';
import { bareName, nameFault } from '../../senml/name.js';
import type { Resources } from '../resources.js';
import type { Reply, Request, Service } from '../service.js';
import type { Scope } from './preview.js';
import type { Children, Description, Examples, Translation } from './replies.js';

interface Route {
  readonly method: string;
  answer(scope: Scope, coapUrl: string | undefined): Promise<unknown>;
}

// Each route loads its code when it is first asked, as most bridges never show the page.
const ROUTES = new Map<string, Route>([
  ['/.bridge/explorer/children', { method: 'GET', answer: children }],
  ['/.bridge/explorer/descriptions', { method: 'POST', answer: descriptions }],
  ['/.bridge/explorer/examples', { method: 'GET', answer: examples }],
  ['/.bridge/explorer/translation', { method: 'POST', answer: translation }],
]);

/** What the explorer's page needs and the public routes lack. Nothing here changes a resource. */
export class ExplorerService implements Service {
  constructor(
    private readonly resources: Resources,
    private readonly ocf: Service,
    private readonly coapUrl?: () => string | undefined,
  ) {}

  claims({ target, transport }: Request): boolean {
    return ROUTES.has(target.path) && transport === 'http';
  }

  async serve(request: Request, context: Context): Promise<Reply> {
    const { path } = request.target;
    const route = ROUTES.get(path);
    if (route?.method !== request.method) throw new BridgeError('not-allowed', `${path} takes only ${route?.method}`);
    const result = await route.answer({ resources: this.resources, ocf: this.ocf, request, context }, this.coapUrl?.());
    return {
      status: SUCCESS.content,
      content: { type: 'application/json', bytes: Buffer.from(JSON.stringify(result)) },
    };
  }
}

async function children(scope: Scope): Promise<Children> {
  const path = parameterOf(scope.request, 'path');
  if (path !== '' && !isName(path)) throw new BridgeError('malformed', `${quote(path)} is not the path of a resource`);
  return (await import('./children.js')).childrenOf(path, scope);
}

/** The body has a name on each line. */
async function descriptions(scope: Scope): Promise<Description[]> {
  const names = asBuffer(await scope.request.body.read())
    .toString()
    .split('\n');
  checkRecordCount(names.length, 'the list of names', scope.resources.options);
  const odd = names.find((name) => !isName(bareName(name)));
  if (odd !== undefined) throw new BridgeError('malformed', `${quote(odd)} is not the name of a Record`);
  return (await import('./descriptions.js')).describe(names, scope);
}

async function examples(scope: Scope): Promise<Examples> {
  const mount = parameterOf(scope.request, 'mount');
  if (
    mount !== '' &&
    !(scope.resources.mounts.remotes.has(mount) && (await scope.resources.mayList(mount, scope.context)))
  )
    throw new BridgeError('not-found', `there is no mount ${quote(mount)}`);
  return (await import('./examples.js')).examplesOf(mount, scope);
}

async function translation(scope: Scope, coap: string | undefined): Promise<Translation> {
  // Only the page knows the scheme, host and prefix at which its user reaches the bridge.
  const base = parameterOf(scope.request, 'base');
  if (!/^https?:\/\//.test(base) || !URL.canParse(base))
    throw new BridgeError('malformed', `the query parameter "base" must be the bridge's URL, not ${quote(base)}`);
  const site = { http: new URL(base), coap, hasToken: parameterOf(scope.request, 'token') === 'true' };
  return (await import('./translation.js')).translate(scope, site);
}

function isName(text: string): boolean {
  return !nameFault(text) && !/\/\.{0,2}(\/|$)/.test(text);
}

function parameterOf({ target }: Request, name: string): string {
  return percentDecode(target.query.find(([key]) => key === name)?.[1] ?? '');
}
