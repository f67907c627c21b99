import { BridgeError, quote } from '../../base/error.js';
import type { ValueMap } from '../../base/value.js';
import type { Context } from '../../engine/tree.js';
import type { TypedValue } from '../../formats/cbor-double.js';
import { CORE_PATH, isCorePath } from '../../translators/ocf/baselines.js';
import { IF, propertiesIn } from '../../translators/ocf/interfaces.js';
import { isMemberLink, POLICY, type Link } from '../../translators/ocf/links.js';
import { isSelected, type OcfQuery } from '../../translators/ocf/query.js';
import { hrefOfPath } from '../../translators/ocf/representation.js';
import type { Request } from '../service.js';
import type { Directory } from './host.js';
import type { LinkTargets } from './link-targets.js';
import type { Listing } from './listing.js';
import type { Retrieval } from './retrieval.js';

const DISCOVERY = { rt: ['oic.wk.res'], if: [IF.linksList, IF.batch, IF.baseline] };
const DEVICE = { rt: ['oic.wk.d'], if: [IF.readOnly, IF.baseline] };
const PLATFORM = { rt: ['oic.wk.p'], if: [IF.readOnly, IF.baseline] };
const PRODUCT = 'onem2m-senml-bridge';
/** The versions of OCF's Core Specification and of its Resource Type Specification. */
const VERSIONS = { icv: 'ocf.2.0.0', dmv: 'ocf.res.1.3.0' };

/** `/oic/res`, `/oic/d` and `/oic/p`: the bridge as an OCF Device. */
export class CoreResources {
  constructor(
    private readonly directory: Directory,
    private readonly listing: Listing,
    private readonly targets: LinkTargets,
  ) {}

  async retrieve(
    path: string,
    query: OcfQuery,
    request: Request,
    retrieval: Retrieval,
    context: Context,
  ): Promise<TypedValue> {
    if (path !== CORE_PATH.discovery) return this.describe(path, query.interface);
    const links = await this.discover(query, request, context);
    if (query.interface === IF.batch) return this.batch(links, retrieval, context);
    return query.interface === IF.baseline ? [{ ...DISCOVERY, links }] : links;
  }

  private async describe(path: string, name?: string): Promise<ValueMap> {
    const { di, piid, pi } = await this.directory.identity();
    const properties: ValueMap & typeof DEVICE =
      path === CORE_PATH.device ? { ...DEVICE, n: PRODUCT, di, piid, ...VERSIONS } : { ...PLATFORM, pi, mnmn: PRODUCT };
    return propertiesIn(chooseInterface(path, properties.if, name), properties);
  }

  /** The whole Device: every Resource that is discovered, but for `/oic/res` itself. */
  private async batch(links: readonly Link[], retrieval: Retrieval, context: Context): Promise<TypedValue> {
    const isCore = ({ href }: Link): boolean => isCorePath(href.slice(1));
    const core = links
      .filter((link) => isCore(link) && isMemberLink(link))
      .map(async ({ href }) => ({ href, rep: await this.describe(href.slice(1)) }));
    const others = links.filter((link) => !isCore(link)).map(({ href, p }) => ({ href, p }));
    const members = await this.targets.of(CORE_PATH.discovery, others, context);
    return [...(await Promise.all(core)), ...(await retrieval.items(members, context, []))];
  }

  private async discover(query: OcfQuery, { coap }: Request, context: Context): Promise<Link[]> {
    const { interface: name = IF.linksList } = query;
    const selectors = new Map(query.selectors);
    // An interface that /oic/res itself lacks asks for the Resources that have it.
    if (!DISCOVERY.if.some((own) => own === name)) selectors.set('if', [name, ...(selectors.get('if') ?? [])]);

    const anchor = `ocf://${(await this.directory.identity()).di}`;
    const eps = coap?.endpoints().map((ep) => ({ ep }));
    const links = (await this.links(context))
      .map((link) => ({ anchor, ...link, eps }))
      .filter((link) => isSelected(link, selectors));
    // A group hears no errors, so a Device that has nothing to offer stays silent (RFC 7252, section 8.2).
    if (links.length === 0 && coap?.isMulticast) throw new BridgeError('not-found', 'no resource matches the query');
    return links;
  }

  private async links(context: Context): Promise<Link[]> {
    const p = { bm: POLICY.discoverable };
    return [
      { href: hrefOfPath(CORE_PATH.discovery), rel: ['self'], ...DISCOVERY, p: { bm: p.bm | POLICY.observable } },
      { href: hrefOfPath(CORE_PATH.device), ...DEVICE, p },
      { href: hrefOfPath(CORE_PATH.platform), ...PLATFORM, p },
      ...(await this.listing.links(context)),
    ];
  }
}

/** The interface that a request names, or else the default. Every Resource has baseline. */
export function chooseInterface(path: string, offered: readonly string[], name = offered[0] ?? IF.baseline): string {
  if (name === IF.baseline || offered.includes(name)) return name;
  throw new BridgeError(
    'malformed',
    `${quote(hrefOfPath(path))} has no interface ${quote(name)}, only ${offered.join(', ')}`,
  );
}
