import type { Child, Children } from '../services/explorer/replies.js';
import { button, h } from './dom.js';
import { foldOf, matches } from './listing.js';
import { hashOf } from './paths.js';

/** So few that a phone still shows the value below them. */
const MOST_AT_FIRST = 6;

/** Links to a resource's children. On a phone they do the tree's work. */
export class ChildLinks {
  readonly element = h('nav', { class: 'chips', 'aria-label': 'Children' });
  private listing: Children | undefined;
  private wanted = '';

  show(listing: Children): void {
    this.listing = listing;
    this.render();
  }

  filter(text: string): void {
    this.wanted = text.trim();
    this.render();
  }

  private render(): void {
    if (!this.listing) return;
    const children = this.listing.children.filter((child) => matches(child, this.wanted));
    const { others, instances, label } = foldOf({ ...this.listing, children });
    const rest = others.slice(MOST_AT_FIRST);
    const isCut = this.listing.isCut && instances.length === 0;
    this.element.replaceChildren(
      ...others.slice(0, MOST_AT_FIRST).map(linkTo),
      ...folded(`${rest.length} more…`, rest),
      ...folded(label, instances),
      ...(isCut ? [h('span', { class: 'hint' }, 'There are more: go to one by its path.')] : []),
    );
  }
}

/** A button that gives way to the links to some children, if there are any. */
function folded(label: string, children: readonly Child[]): HTMLElement[] {
  const control = button(label, {}, () => {
    const links = children.map(linkTo);
    control.replaceWith(...links);
    links[0]?.focus();
  });
  return children.length > 0 ? [control] : [];
}

function linkTo({ path, label, type, isInstance }: Child): HTMLElement {
  return h('a', { href: hashOf(path), 'data-type': isInstance ? undefined : type, 'aria-description': type }, label);
}
