import { joinName } from '../../senml/name.js';
import { identifierOf } from '../../translators/ocf/representation.js';
import { isInstance, TY } from '../../translators/onem2m/resource-type.js';
import { marksOf, typeOf, type Marks } from './marks.js';
import type { Reader } from './preview.js';
import type { Children } from './replies.js';

const MOST_CHILDREN = 500;

export interface MarkedChild extends Marks {
  readonly segment: string;
}

/** The children that the caller may read, for the page. Their paths start with `asked`, whichever address that is. */
export async function childrenOf(asked: string, reader: Reader): Promise<Children> {
  const { mounts } = reader.resources;
  const { listed, isCut } = await list(await mounts.resolve(asked, reader.context), reader);
  const children = listed.map((child) => {
    const path = joinName(asked, child.segment);
    const type = mounts.remotes.get(path)?.kind === 'ocf' ? 'OCF device' : typeOf(child);
    return { path, label: identifierOf(child.segment), type, isInstance: isInstance(child.ty) || undefined };
  });
  return { children, isCut };
}

export async function list(path: string, reader: Reader): Promise<{ listed: MarkedChild[]; isCut: boolean }> {
  const { resources, context } = reader;
  const { mounts } = resources;
  const mount = mounts.mountOf(path);
  const pathOf = ({ segment }: MarkedChild): string => joinName(path, segment);
  // A CSE tells the types with the names. To ask for them afterwards would take a request for each child.
  const typed = mount.kind === 'cse' ? await mount.tree.typedChildren?.(path, MOST_CHILDREN + 1, context) : undefined;
  const found: MarkedChild[] =
    typed ?? (await mounts.children(path, MOST_CHILDREN + 1, context)).map((segment) => ({ segment }));

  const first = found.slice(0, MOST_CHILDREN);
  const verdicts = await Promise.all(first.map((child) => resources.mayList(pathOf(child), context)));
  const visible = first.filter((_, index) => verdicts[index]);
  const unmarked = typed ? [] : visible.map(pathOf).filter((each) => !mounts.remotes.has(each));
  const marks = await marksOf(unmarked, reader);
  const mark = async (child: MarkedChild): Promise<MarkedChild> => {
    const own = pathOf(child);
    if (typed) return (await resources.mayRead(joinName(own, 'ty'), context)) ? child : { segment: child.segment };
    return { ...child, ...(mounts.remotes.get(own)?.kind === 'cse' ? { ty: TY.cseBase } : marks.get(own)) };
  };
  return { listed: await Promise.all(visible.map(mark)), isCut: visible.length > 0 && found.length > first.length };
}
