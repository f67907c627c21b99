import { BridgeError, quote } from '../../base/error.js';
import { limitOf, overLimit, type LimitOptions } from '../../base/limits.js';
import type { ValueMap } from '../../base/value.js';
import { allInSlices } from '../../base/work.js';
import { newOperation } from '../../engine/operation.js';
import type { Context } from '../../engine/tree.js';
import type { TypedMap, TypedValue } from '../../formats/cbor-double.js';
import { checkRecordCount } from '../../senml/fields.js';
import { IF, propertiesIn } from '../../translators/ocf/interfaces.js';
import { isMemberLink, isObservable, relationsOf, type Link } from '../../translators/ocf/links.js';
import { withNumberTypes } from '../../translators/ocf/numbers.js';
import { isSelected, type Selectors } from '../../translators/ocf/query.js';
import { hrefOfPath } from '../../translators/ocf/representation.js';
import type { LinkTarget, LinkTargets } from './link-targets.js';
import { checkImplemented, type View } from './view.js';
import { joined, viewIn, type Readings, type Views } from './views.js';

/** What a RETRIEVE and an UPDATE work with. */
export interface Parts {
  readonly views: Views;
  readonly targets: LinkTargets;
  readonly options: LimitOptions;
}

export const NO_SELECTORS: Selectors = new Map();

/** The representations for one response, and what became of the Resources in them. */
export class Retrieval {
  /** That of the first linked Resource that failed. It makes the whole response an error (7.6.3.4.2). */
  failure: BridgeError | undefined;
  /** Whether every Resource that is observed honours that (7.6.3.4.3). */
  isObservable = true;
  private size = 0;
  private readonly reads = {
    watched: new Map<string, Promise<Readings>>(),
    quiet: new Map<string, Promise<Readings>>(),
  };

  constructor(private readonly parts: Parts) {}

  /** A Resource through an interface. `ancestors` are the Collections whose batch it is a part of. */
  async represent(
    view: View,
    name: string,
    selectors: Selectors,
    context: Context,
    ancestors: readonly string[] = [],
  ): Promise<TypedValue> {
    const properties = propertiesOf(view);
    checkImplemented(view, name);
    if (context.watch && !isMarkedObservable(view)) this.isObservable = false;
    const shown = (some: ValueMap): TypedMap => this.typed(propertiesIn(name, some, view.baselineOnly), view);
    if (!view.shape.links) return shown(properties);
    // A Collection within its own batch shows no Links and no batch, which is what ends a cycle (7.6.3.4.2).
    if (ancestors.includes(view.path)) return shown({ ...properties, links: undefined });
    if (name === IF.batch) return this.batch(view, selectors, context, ancestors);
    if (name !== IF.linksList && (name !== IF.baseline || !properties.links)) return shown(properties);

    const targets = await this.select(await this.targetsOf(view, context), selectors, context);
    const links = view.group ? await this.completed(targets, context) : targets.map(({ link }) => link);
    this.count(links.length);
    return name === IF.linksList ? links : shown({ ...properties, links });
  }

  /** Where each of a Collection's Links leads. */
  async targetsOf(view: View, context: Context): Promise<LinkTarget[]> {
    const { path, group, shape } = view;
    if (!propertiesOf(view).links)
      throw new BridgeError('denied', `the links of ${quote(hrefOfPath(path))} may not be read`);
    const { targets } = this.parts;
    return group ? targets.ofGroup(path, group, context) : targets.of(path, shape.links ?? [], context);
  }

  /** A Link that leaves out `rt` or `if` is selected by its target's. */
  async select(targets: LinkTarget[], selectors: Selectors, context: Context): Promise<LinkTarget[]> {
    if (selectors.size === 0) return targets;
    const terse = targets.filter(({ link }) => ['rt', 'if'].some((key) => selectors.has(key) && !link[key]));
    const readings = await this.parts.views.each(pathsOf(terse), unwatched(context));
    return targets.filter((target) => isSelected(withKind(target, readings), selectors));
  }

  /** The item for a linked Resource that cannot process the request (7.6.3.4.2). */
  failed(href: string, error: BridgeError): TypedMap {
    this.failure ??= error;
    return { href, rep: {} };
  }

  /** OCF's clients expect `rt` and `if` in a Link, which a member ID does not tell. */
  private async completed(targets: readonly LinkTarget[], context: Context): Promise<Link[]> {
    const readings = await this.read(targets, unwatched(context));
    return targets.map((target) => withKind(target, readings));
  }

  /** Reads a Resource once, however many of the nested Collections link it. */
  private async read(targets: readonly LinkTarget[], context: Context): Promise<Readings> {
    const reads = context.watch ? this.reads.watched : this.reads.quiet;
    const paths = pathsOf(targets);
    const fresh = paths.filter((path) => !reads.has(path));
    const read = this.parts.views.each(fresh, context);
    for (const path of fresh) reads.set(path, read);
    const all = await Promise.all([...new Set(paths.flatMap((path) => reads.get(path) ?? []))]);
    return joined(all);
  }

  /** Refuses a response that nested Collections have multiplied past the limit. */
  private count(items: number): void {
    checkRecordCount((this.size += items), 'the batch', this.parts.options);
  }

  private async batch(
    view: View,
    selectors: Selectors,
    context: Context,
    ancestors: readonly string[],
  ): Promise<TypedValue> {
    const nesting = limitOf(this.parts.options, 'nesting');
    if (ancestors.length >= nesting) throw overLimit('the batch', 'nesting', nesting);
    const linked = (await this.targetsOf(view, context)).filter(({ link }) => isMemberLink(link));
    return this.items(distinct(await this.select(linked, selectors, context)), context, [...ancestors, view.path]);
  }

  /** The batch of some Resources, each through its default interface. `within` are the Collections that they are in. */
  async items(members: readonly LinkTarget[], context: Context, within: readonly string[]): Promise<TypedMap[]> {
    this.count(members.length);

    // A Resource that is not marked Observable in its Link triggers no notification (7.6.3.4.3).
    const isWatched = ({ link }: LinkTarget): boolean => context.watch !== undefined && isObservable(link);
    const quiet = unwatched(context);
    const [watched, others] = await Promise.all([
      this.read(members.filter(isWatched), context),
      this.read(
        members.filter((member) => !isWatched(member)),
        quiet,
      ),
    ]);
    const item = async ({ href, path }: LinkTarget, readings: Readings, own: Context): Promise<TypedMap> => {
      try {
        const member = viewIn(readings, path);
        return { href, rep: await this.represent(member, member.shape.interfaces[0], NO_SELECTORS, own, within) };
      } catch (error) {
        // Past the limit it is the whole response that fails.
        this.count(0);
        return this.failed(href, this.parts.views.failure(error));
      }
    };
    return allInSlices(members, (each) => (isWatched(each) ? item(each, watched, context) : item(each, others, quiet)));
  }

  private typed(properties: ValueMap, { numbers }: View): TypedMap {
    this.count(Math.max(Object.keys(properties).length - 1, 0));
    return withNumberTypes(properties, numbers);
  }
}

export function unwatched(context: Context): Context {
  return newOperation({ ...context, watch: undefined });
}

export function pathsOf(targets: readonly Pick<LinkTarget, 'path'>[]): string[] {
  return targets.flatMap(({ path }) => (typeof path === 'string' ? path : []));
}

/** A Resource is Observable unless the policy of its own `self` Link says otherwise. */
export function isMarkedObservable({ shape }: View): boolean {
  const self = shape.links?.find((link) => link.p && relationsOf(link).includes('self'));
  return !self || isObservable(self);
}

/** A Link with its target's `rt` and `if`, where it has none of its own and the caller may read them. */
function withKind({ link, path }: LinkTarget, readings: Readings): Link {
  const view = typeof path === 'string' ? readings.get(path) : undefined;
  const own = view instanceof BridgeError ? undefined : view?.properties;
  return { ...link, rt: link.rt ?? own?.rt, if: link.if ?? own?.if } as Link;
}

function propertiesOf({ path, properties }: View): ValueMap {
  if (properties) return properties;
  throw new BridgeError('denied', `nothing of ${quote(hrefOfPath(path))} may be read`);
}

/** A Resource that is linked twice answers once. */
function distinct(targets: readonly LinkTarget[]): LinkTarget[] {
  const seen = new Set<string>();
  return targets.filter(({ href }) => !seen.has(href) && seen.add(href));
}
