import type { Child, Children } from '../services/explorer/replies.js';
import { counted } from './dom.js';

/** A resource's children, with its instances apart and a label that stands for all of those. */
export function foldOf(listing: Children | undefined): { others: Child[]; instances: Child[]; label: string } {
  const { children = [], isCut = false } = listing ?? {};
  const instances = children.filter(({ isInstance }) => isInstance);
  const others = children.filter(({ isInstance }) => !isInstance);
  return { others, instances, label: counted(instances.length, 'instance') + (isCut ? ' and more' : '') };
}

/** Whether a child's name or type holds the filter's text, in any case. */
export function matches({ label, type = '' }: Child, wanted: string): boolean {
  return [label, type].some((text) => text.toLowerCase().includes(wanted.toLowerCase()));
}
