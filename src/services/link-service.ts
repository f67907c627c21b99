import { BridgeError } from '../base/error.js';
import { SUCCESS } from '../base/status.js';
import type { Context } from '../engine/tree.js';
import { Offer } from '../formats/media-type.js';
import { percentDecode, percentEncode } from '../formats/request-target.js';
import { bareName, joinName, resourceOf } from '../senml/name.js';
import { recordToValue } from '../senml/value.js';
import { isRemote } from '../trees/mount.js';
import type { Resources } from './resources.js';
import type { Reply, Request, Service } from './service.js';

const OFFER = new Offer(['application/link-format']);
/** SenML in JSON, CBOR and XML. */
const CONTENT_FORMATS = ['110', '112', '310'];
/** Paths that one request looks at, nearest first. */
const MOST_PATHS = 1000;

/** A link's attributes, each with its values. `href` is one of them, as it is for a filter. */
type Link = ReadonlyMap<string, readonly string[]>;

/** `/.well-known/core` (RFC 6690): the local resources, and the top of each mount. */
export class LinkService implements Service {
  readonly methods = ['GET'];

  constructor(private readonly resources: Resources) {}

  claims({ target }: Request): boolean {
    return target.path === '/.well-known/core';
  }

  async serve({ method, accept, target }: Request, context: Context): Promise<Reply> {
    if (method !== 'GET') throw new BridgeError('not-allowed', '/.well-known/core takes only GET');
    const type = OFFER.choose(accept);
    const filters = target.query.map(([name, pattern]) => [percentDecode(name), percentDecode(pattern)] as const);
    const start = resourceOf(filters.find(([name]) => name === 'href')?.[1] ?? '');

    const links = [];
    for (const path of await this.pathsBelow(start, context)) {
      const link = await this.linkTo(path, context);
      if (link && filters.every(([name, pattern]) => link.get(name)?.some((value) => fits(value, pattern))))
        links.push(link);
    }
    return { status: SUCCESS.content, content: { type, bytes: Buffer.from(links.map(formatLink).join()) } };
  }

  private async pathsBelow(start: string, context: Context): Promise<string[]> {
    const { mounts } = this.resources;
    const paths = [bareName(start)];
    for (const path of paths) {
      if (paths.length > MOST_PATHS) break;
      if (isRemote(mounts.mountOf(path))) continue;
      for (const child of await mounts.children(path, MOST_PATHS + 1 - paths.length, context))
        paths.push(joinName(path, child));
    }
    return paths.slice(1);
  }

  private async linkTo(path: string, context: Context): Promise<Link | undefined> {
    if (!(await this.resources.mayRead(joinName(path, 'rt'), context))) return undefined;
    const link = new Map([['href', [`/${path}`]]]);
    for (const name of isRemote(this.resources.mounts.mountOf(path)) ? [] : ['rt', 'if']) {
      if (!(await this.resources.mayRead(joinName(path, name), context))) continue;
      const record = await this.resources.inspect(path, name, context);
      const values = [record && recordToValue(record)].flat().filter((value) => typeof value === 'string');
      if (values.length > 0) link.set(name, values);
    }
    return link.set('ct', CONTENT_FORMATS).set('obs', ['']);
  }
}

/** RFC 6690, section 4.1. */
function fits(value: string, pattern: string): boolean {
  return pattern.endsWith('*') ? value.startsWith(pattern.slice(0, -1)) : value === pattern;
}

function formatLink(link: Link): string {
  const parts = [...link].map(([name, values]) => {
    if (name === 'href') return `<${values.join()}>`;
    return name === 'obs' ? name : `${name}="${values.map(percentEncode).join(' ')}"`;
  });
  return parts.join(';');
}
