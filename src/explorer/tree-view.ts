import type { Children } from '../services/explorer/replies.js';
import { childrenOf, messageOf } from './api.js';
import { arrange, h } from './dom.js';
import { ancestorsOf, hashOf, parentOf } from './paths.js';

/** The resources as an ARIA tree. It asks for a resource's children when that is opened. */
export class TreeView {
  /** By path: the children, or why they are not known. */
  private listings = new Map<string, Children | string>();
  private readonly open = new Set(['']);
  /** The visible rows, in order. */
  private rows = new Map<string, HTMLElement>();
  private selected = '';

  constructor(private readonly element: HTMLElement) {}

  /** What was listed for one caller is not shown to the next. */
  forget(): void {
    this.listings = new Map();
    this.open.clear();
    this.render();
  }

  /** Opens the way to a resource, one request at a time, and resolves to its children. */
  async select(path: string): Promise<Children | undefined> {
    this.selected = path;
    for (const each of ancestorsOf(path)) {
      this.open.add(each);
      if (typeof this.listings.get(each) !== 'object') await this.expand(each);
      if (this.selected !== path) return undefined;
    }
    const listing = await this.expand(path);
    return typeof listing === 'object' ? listing : undefined;
  }

  private async expand(path: string): Promise<Children | string> {
    const { listings } = this;
    this.open.add(path);
    this.render();
    const listing = await childrenOf(path).catch(messageOf);
    listings.set(path, listing);
    this.render();
    return listing;
  }

  private toggle(path: string): void {
    if (this.open.delete(path)) this.render();
    else void this.expand(path);
  }

  private render(): void {
    const rows = new Map<string, HTMLElement>();
    const elements: HTMLElement[] = [];
    const add = (element: HTMLElement, depth: number): void => {
      element.style.setProperty('--depth', String(depth));
      elements.push(element);
    };
    const addBelow = (parent: string, depth: number): void => {
      const listing = this.listings.get(parent) ?? 'Loading…';
      const hint = (text: string): void => add(h('div', { class: 'hint', role: 'none' }, text), depth);
      if (typeof listing === 'string') return hint(listing);
      for (const { path, label } of listing.children) {
        const row = this.rows.get(path) ?? this.createRow(path, label);
        const own = this.listings.get(path);
        row.ariaLevel = String(depth + 1);
        row.ariaSelected = String(path === this.selected);
        row.ariaExpanded = typeof own === 'object' && own.children.length === 0 ? null : String(this.open.has(path));
        rows.set(path, row);
        add(row, depth);
        if (this.open.has(path)) addBelow(path, depth + 1);
      }
      if (listing.isCut) hint('More are not listed.');
      if (parent === '' && listing.children.length === 0) hint('Nothing to list.');
    };
    addBelow('', 0);
    this.rows = rows;
    arrange(this.element, elements);
    const all = [...rows.values()];
    this.setTabStop(all.find((row) => row === document.activeElement) ?? rows.get(this.selected) ?? all[0]);
  }

  private createRow(path: string, label: string): HTMLElement {
    const twisty = h('span', { class: 'twisty' });
    const row = h('div', { role: 'treeitem', title: label }, twisty, h('span', { class: 'label' }, label));
    row.addEventListener('focus', () => this.setTabStop(row));
    row.addEventListener('click', ({ target }) => {
      if (target === twisty && row.ariaExpanded) this.toggle(path);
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
    const all = [...this.rows.values()];
    const next = (): void => all[all.indexOf(row) + 1]?.focus();
    const toggle = (): void => this.toggle(path);
    return {
      ArrowDown: next,
      ArrowUp: () => all[all.indexOf(row) - 1]?.focus(),
      ArrowRight: row.ariaExpanded === 'false' ? toggle : next,
      ArrowLeft: row.ariaExpanded === 'true' ? toggle : () => this.rows.get(parentOf(path))?.focus(),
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
