import { BridgeError, quote } from '../../base/error.js';
import type { Value, ValueMap } from '../../base/value.js';
import type { Context } from '../../engine/tree.js';
import { CORE_PATH } from '../../translators/ocf/baselines.js';
import { IF, propertiesIn } from '../../translators/ocf/interfaces.js';
import { POLICY, type Link } from '../../translators/ocf/links.js';
import { isSelected, type OcfQuery } from '../../translators/ocf/query.js';
import { hrefOfPath } from '../../translators/ocf/representation.js';
import type { Request } from '../service.js';
import type { Directory } from './host.js';
import type { Listing } from './listing.js';

const DISCOVERY = { rt: ['oic.wk.res'], if: [IF.linksList, IF.baseline] };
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
  ) {}

  async retrieve(path: string, query: OcfQuery, request: Request, context: Context): Promise<Value> {
    if (path === CORE_PATH.discovery) return this.discover(query, request, context);
    const { di, piid, pi } = await this.directory.identity();
    const properties: ValueMap & typeof DEVICE =
      path === CORE_PATH.device ? { ...DEVICE, n: PRODUCT, di, piid, ...VERSIONS } : { ...PLATFORM, pi, mnmn: PRODUCT };
    return propertiesIn(chooseInterface(path, properties.if, query.interface), properties);
  }

  private async discover(query: OcfQuery, { coap }: Request, context: Context): Promise<Value> {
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
    return name === IF.baseline ? [{ ...DISCOVERY, links }] : links;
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
