import { endOfTurn } from '../../base/concurrency.js';
import { BridgeError, quote } from '../../base/error.js';
import { entriesOf, pickEntries, type ValueMap } from '../../base/value.js';
import { inSlices, STEP_ITEMS } from '../../base/work.js';
import type { Engine } from '../../engine/engine.js';
import type { Context, NameQuery } from '../../engine/tree.js';
import { escapeSegment, joinName, resourceOf } from '../../senml/name.js';
import { fetchRecordsFor } from '../../translators/onem2m/packs.js';
import { checkAttributeNames } from '../../translators/onem2m/partial-retrieve.js';
import type { ResponsePrimitive } from '../../translators/onem2m/primitive.js';
import { tyOf } from '../../translators/onem2m/resource.js';
import { mapResources, resourcesIn } from '../../translators/onem2m/response-resources.js';

/** What the engine has selected from the resource at `path`, and from those below it. */
export interface Selection {
  readonly path: string;
  /** Those that were asked for, if not all were. */
  readonly attributes?: readonly string[];
  readonly shown: readonly NameQuery[];
}

/**
 * A response with only the attributes that the engine has selected. A child is left out if the caller may read nothing
 * that was asked of it. A response that holds no resource, such as a refusal or a discovery's list, stays as it is.
 */
export async function narrowed(
  response: ResponsePrimitive,
  { path, attributes: asked, shown }: Selection,
  engine: Engine,
  context: Context,
): Promise<ResponsePrimitive> {
  const resources = resourcesIn(response, path);
  const isLarge = resources.length > STEP_ITEMS;
  if (isLarge) await endOfTurn();
  const paths = new Set<string>();
  const names = new Set<string>();
  for (const { n } of shown) {
    paths.add(resourceOf(n));
    names.add(n);
  }
  if (isLarge) await endOfTurn();
  // A resource with nothing to show may lack the attributes, or be closed to the caller.
  const empty = resources.filter(([at]) => !paths.has(at));
  if (empty.length > 0) {
    const inDoubt = empty.flatMap(([at, { attributes }]) => fetchRecordsFor(at, asked ?? Object.keys(attributes)));
    for (const { n } of await engine.permitted(inDoubt, context)) paths.add(resourceOf(n));
  }
  const isVisible = (at: string, attributes: ValueMap): boolean => paths.has(at) || entriesOf(attributes).length === 0;

  const [first] = resources;
  if (first && !isVisible(first[0], first[1].attributes))
    throw new BridgeError('denied', `nothing that was asked of ${quote(`/${path}`)} may be read`);
  const visible = resources
    .filter(([at]) => paths.has(at))
    .map(([, each]) => ({ attributes: each.attributes, ty: tyOf(each) }));
  if (asked && visible.length > 0) checkAttributeNames(asked, visible);

  return inSlices(
    mapResources(response, path, (at, attributes) =>
      isVisible(at, attributes)
        ? pickEntries(
            attributes,
            (name) => (asked?.includes(name) ?? true) && names.has(joinName(at, escapeSegment(name))),
          )
        : undefined,
    ),
  );
}
