type Child = Node | string | false | undefined;
type Attributes = Readonly<Record<string, string | number | undefined>>;

/** A string among the children becomes a text node, which is the only way that data gets into the page. */
export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  return filled(document.createElement(tag), attributes, children);
}

export function svg<Tag extends keyof SVGElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): SVGElementTagNameMap[Tag] {
  return filled(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

function filled<T extends Element>(element: T, attributes: Attributes, children: Child[]): T {
  for (const [name, value] of Object.entries(attributes))
    if (value !== undefined) element.setAttribute(name, String(value));
  for (const child of children) if (child) element.append(child);
  return element;
}

export function byId<T extends HTMLElement>(id: string, type: new () => T): T {
  const element = document.getElementById(id);
  if (element instanceof type) return element;
  throw new Error(`the page has no #${id}`);
}

export function button(label: string, attributes: Attributes, onClick: () => void): HTMLButtonElement {
  const element = h('button', { type: 'button', ...attributes }, label);
  element.addEventListener('click', onClick);
  return element;
}

export function card(title: string, meta: Child, ...content: Child[]): HTMLElement {
  const header = h('header', {}, h('h2', {}, title), h('span', { class: 'meta' }, meta));
  return h('section', { class: 'card', 'aria-label': title }, header, ...content);
}

export function emptyState(title: string, text: string): HTMLElement {
  return h('div', { class: 'notice empty' }, h('strong', {}, title), h('p', {}, text));
}

export function failureState(title: string, text: string, action?: Child): HTMLElement {
  return h('div', { class: 'notice failure', role: 'alert' }, h('strong', {}, title), h('p', {}, text), action);
}

export function loadingState(): HTMLElement {
  return h('div', { class: 'loading', role: 'progressbar', 'aria-label': 'Loading' });
}

/** Like `replaceChildren`, but an element that stays is not moved, and so keeps its focus. */
export function arrange(parent: Element, children: readonly Element[]): void {
  const kept = new Set(children);
  for (const child of [...parent.children]) if (!kept.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of children) {
    if (child === next) next = child.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}

/** Tells a screen reader. */
export function announce(text: string): void {
  byId('announcer', HTMLElement).textContent = text;
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}
