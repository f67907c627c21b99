import type { Child, Children } from '../services/explorer/replies.js';
import { childrenOf } from './api.js';
import { arrange, h } from './dom.js';
import { hintOf } from './failure.js';
import { foldOf, matches } from './listing.js';
import { ancestorsOf, hashOf, parentOf } from './paths.js';

/** A resource, or the row that stands for all instances of one. */
interface Item extends Child {
  readonly folded?: readonly Child[];
}

/** The resources as an ARIA tree. It asks for a resource's children when that is opened. */
export class TreeView {
  /** By path: the children, or the hint that says why they are not known. */
  private listings = new Map<string, Children | HTMLElement>();
  private readonly open = new Set(['']);
  /** The visible rows, in order. */
  private rows = new Map<string, HTMLElement>();
  private selected = '';
  private wanted = '';

  constructor(private readonly element: HTMLElement) {}

  /** What was listed for one caller is not shown to the next. */
  forget(): void {
    this.listings = new Map();
    this.open.clear();
    this.render();
  }

  /** Shows only what matches a text among all that has been listed, and the way to it. */
  filter(text: string): void {
    this.wanted = text.trim();
    this.render();
  }

  /** Opens the way to a resource, one request at a time, and resolves to its children. */
  async select(path: string): Promise<Children | undefined> {
    this.selected = path;
    for (const each of ancestorsOf(path)) {
      this.open.add(each);
      if (!this.childrenAt(each)) await this.expand(each);
      if (this.selected !== path) return undefined;
    }
    if (this.listed(path)?.isInstance) this.open.add(foldPathOf(parentOf(path)));
    const listed = this.expand(path);
    this.scrollToSelection();
    await listed;
    return this.childrenAt(path);
  }

  /** What its parent's listing says of a resource. */
  listed(path: string): Child | undefined {
    return this.childrenAt(parentOf(path))?.children.find((child) => child.path === path);
  }

  private childrenAt(path: string): Children | undefined {
    const listing = this.listings.get(path);
    return listing instanceof HTMLElement ? undefined : listing;
  }

  /** `scrollIntoView` would move the page too. */
  private scrollToSelection(): void {
    // An address such as `la` has no row of its own.
    const nearest = [...ancestorsOf(this.selected), this.selected].findLast((path) => this.rows.has(path));
    const row = this.rows.get(nearest ?? '');
    const { scrollTop, clientHeight } = this.element;
    if (!row || (row.offsetTop >= scrollTop && row.offsetTop + row.offsetHeight <= scrollTop + clientHeight)) return;
    this.element.scrollTop = row.offsetTop - clientHeight / 2;
  }

  private async expand(path: string): Promise<void> {
    const { listings } = this;
    this.open.add(path);
    this.render();
    if (isFoldPath(path)) return;
    listings.set(path, await childrenOf(path).catch(hintOf));
    this.render();
  }

  private toggle(path: string): void {
    if (this.open.delete(path)) this.render();
    else void this.expand(path);
  }

  private itemsAt(path: string): Item[] {
    const { others, instances, label } = foldOf(this.childrenAt(path));
    return instances.length > 0 ? [...others, { path: foldPathOf(path), label, folded: instances }] : others;
  }

  private render(): void {
    const rows = new Map<string, HTMLElement>();
    const elements = this.branch(this.itemsAt(''), '', 0, rows);
    if (elements.length === 0)
      elements.push(hint(this.wanted ? 'Nothing that was listed matches.' : 'Nothing to list.'));
    this.rows = rows;
    arrange(this.element, elements);
    const all = this.visibleRows();
    this.setTabStop(all.find((row) => row === document.activeElement) ?? rows.get(this.selected) ?? all[0]);
  }

  /** The rows of some items and of what is open below them, with the hint about the listing at `parent`. */
  private branch(items: readonly Item[], parent: string, depth: number, rows: Map<string, HTMLElement>): HTMLElement[] {
    const elements = items.flatMap((item) => {
      const { path, label, folded } = item;
      const isOpen = this.wanted !== '' || this.open.has(path);
      const below = isOpen ? this.branch(folded ?? this.itemsAt(path), path, depth + 1, rows) : [];
      if (this.wanted && below.length === 0 && (folded || !matches(item, this.wanted))) return [];
      const row = this.rows.get(path) ?? this.createRow(item);
      const isLeaf = this.wanted
        ? below.length === 0
        : (item.isInstance ?? this.childrenAt(path)?.children.length === 0);
      if (folded) row.lastElementChild?.replaceChildren(label);
      row.ariaLevel = String(depth + 1);
      row.ariaSelected = String(path === this.selected);
      row.ariaExpanded = isLeaf ? null : String(isOpen);
      rows.set(path, row);
      return [indented(row, depth), ...below];
    });
    const note = this.wanted || isFoldPath(parent) ? undefined : this.hintAt(parent);
    return note ? [...elements, indented(note, depth)] : elements;
  }

  private hintAt(path: string): HTMLElement | undefined {
    const listing = this.listings.get(path) ?? hint('Loading…');
    if (listing instanceof HTMLElement) return listing;
    return listing.isCut ? hint('More are not listed.') : undefined;
  }

  private visibleRows(): HTMLElement[] {
    return [...this.element.querySelectorAll<HTMLElement>('[role=treeitem]')];
  }

  private createRow({ path, label, type, isInstance, folded }: Item): HTMLElement {
    const twisty = h('span', { class: 'twisty' });
    const row = h(
      'div',
      {
        role: 'treeitem',
        class: folded && 'fold',
        title: folded ? undefined : [label, type].join(' ').trim(),
        'data-type': isInstance ? undefined : type,
        'aria-description': type,
      },
      twisty,
      h('span', { class: 'label' }, label),
    );
    row.addEventListener('focus', () => this.setTabStop(row));
    row.addEventListener('click', ({ target }) => {
      if (folded || (target === twisty && row.ariaExpanded)) this.toggle(path);
      else location.hash = hashOf(path);
    });
    row.addEventListener('keydown', (event) => {
      const action = event.altKey ? undefined : this.keysAt(path, row)[event.key];
      if (!action) return;
      event.preventDefault();
      action();
    });
    return row;
  }

  private keysAt(path: string, row: HTMLElement): Partial<Record<string, () => void>> {
    const all = this.visibleRows();
    const parent = all
      .slice(0, all.indexOf(row))
      .findLast(({ ariaLevel }) => Number(ariaLevel) < Number(row.ariaLevel));
    const next = (): void => all[all.indexOf(row) + 1]?.focus();
    const toggle = (): void => this.toggle(path);
    return {
      ArrowDown: next,
      ArrowUp: () => all[all.indexOf(row) - 1]?.focus(),
      ArrowRight: row.ariaExpanded === 'false' ? toggle : next,
      ArrowLeft: row.ariaExpanded === 'true' ? toggle : () => parent?.focus(),
      Home: () => all[0]?.focus(),
      End: () => all.at(-1)?.focus(),
      Enter: () => row.click(),
      ' ': () => row.click(),
    };
  }

  private setTabStop(stop: HTMLElement | undefined): void {
    for (const row of this.rows.values()) row.tabIndex = row === stop ? 0 : -1;
  }
}

/** No resource's path ends in a slash. */
function foldPathOf(parent: string): string {
  return `${parent}/`;
}

function isFoldPath(path: string): boolean {
  return path.endsWith('/');
}

function hint(text: string): HTMLElement {
  return h('div', { class: 'hint', role: 'none' }, text);
}

function indented(element: HTMLElement, depth: number): HTMLElement {
  element.style.setProperty('--depth', String(depth));
  return element;
}
