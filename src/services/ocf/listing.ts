import { settlesWithin } from '../../base/concurrency.js';
import { BridgeError } from '../../base/error.js';
import { limitOf } from '../../base/limits.js';
import type { Context } from '../../engine/tree.js';
import { joinName } from '../../senml/name.js';
import { isCorePath } from '../../translators/ocf/baselines.js';
import { isObservable, isQualified, POLICY, wordsOf, type Link } from '../../translators/ocf/links.js';
import { hrefOfPath } from '../../translators/ocf/representation.js';
import { devicesIn, isOneM2m } from '../../trees/mount.js';
import type { Resources } from '../resources.js';
import type { OcfHost } from './host.js';
import { isMarkedObservable, pathsOf, unwatched, type Parts } from './retrieval.js';
import type { View } from './view.js';

/** Clients wait only a few seconds for answers to a discovery, so a peer that is slower is left out of it. */
const PEER_WINDOW_MS = 1000;

/** The Resources that `/oic/res` lists: the local ones, those of the CSE that they link, and the devices'. */
export class Listing {
  constructor(
    private readonly resources: Resources,
    private readonly host: OcfHost,
    private readonly parts: Parts,
  ) {}

  async links(context: Context): Promise<Link[]> {
    const local = await this.localViews(context);
    const devices = devicesIn(this.resources.mounts).map(async (each) => this.ofDevice(await each.links(), context));
    const peers = [this.ofCse(local, unwatched(context)), ...devices];
    return [...local.flatMap(linkTo), ...(await Promise.all(peers.map((links) => this.ifInTime(links)))).flat()];
  }

  private async localViews(context: Context): Promise<View[]> {
    const paths = (await this.host.directory.paths(context)).filter((path) => !isCorePath(path));
    return [...(await this.parts.views.each(paths, context)).values()].flatMap((view) => {
      if (!(view instanceof BridgeError)) return view;
      // One that has just been removed is no fault.
      if (view.kind === 'not-found') return [];
      throw view;
    });
  }

  /** A CSE may hold millions of resources. The configured Collections say which of them OCF's clients are to find. */
  private async ofCse(local: readonly View[], context: Context): Promise<Link[]> {
    const { mounts } = this.resources;
    if (![...mounts.remotes.values()].some(isOneM2m)) return [];
    const links = local.flatMap(({ properties, shape }) => (properties?.links ? (shape.links ?? []) : []));
    const targets = await this.parts.targets.of(
      '',
      links.filter((link) => !isQualified(link)),
      context,
    );
    const readings = await this.parts.views.each(
      pathsOf(targets).filter((path) => isOneM2m(mounts.mountOf(path))),
      context,
    );
    return [...readings.values()].flatMap((view) => (view instanceof BridgeError ? [] : linkTo(view)));
  }

  private async ofDevice(found: ReadonlyMap<string, Link>, context: Context): Promise<Link[]> {
    const links = [...found].map(async ([path, link]) => {
      const verdicts = await Promise.all(
        ['rt', 'if'].map((each) => this.resources.mayRead(joinName(path, each), context)),
      );
      return verdicts.every(Boolean) ? [listed(path, wordsOf(link.rt), wordsOf(link.if), isObservable(link))] : [];
    });
    return (await Promise.all(links)).flat();
  }

  /** A peer that is away does not hide the rest of the Device. */
  private async ifInTime(links: Promise<Link[]>): Promise<Link[]> {
    const outcome = links.catch((error: unknown) => (this.parts.views.failure(error), []));
    const window = Math.min(PEER_WINDOW_MS, limitOf(this.parts.options, 'upstreamTimeoutMs'));
    return (await settlesWithin(window, outcome)) ? outcome : [];
  }
}

function linkTo(view: View): Link[] {
  const { path, properties, shape } = view;
  if ((properties?.rt ?? properties?.if) === undefined) return [];
  return [listed(path, shape.types, shape.interfaces, isMarkedObservable(view))];
}

function listed(path: string, types: readonly string[], interfaces: readonly string[], canObserve: boolean): Link {
  const bm = POLICY.discoverable | (canObserve ? POLICY.observable : 0);
  return { href: hrefOfPath(path), rt: [...types], if: [...interfaces], p: { bm } };
}
