import type { Description } from '../services/explorer/replies.js';
import { messageOf, patch } from './api.js';
import { announce, arrange, button, h } from './dom.js';
import { coloured, stringifyJson, type Json } from './json.js';
import { lastSegmentOf } from './paths.js';
import { decode, textOf, withValue, type Decoded, type SenmlRecord } from './records.js';

/** One attribute: its value, or the form that edits it. An update does not disturb the form. */
export class RecordRow {
  readonly element: HTMLElement;
  private readonly cell = h('td');
  private readonly kind = h('td', { class: 'kind' });
  private readonly edit: HTMLButtonElement;
  private readonly name: string;
  private readonly heading: HTMLElement;
  private readonly longName = h('span', { class: 'long', 'aria-hidden': 'true' });
  private readonly action = h('td', { class: 'action' });

  constructor(private record: SenmlRecord) {
    this.name = lastSegmentOf(record.n);
    this.edit = button('Edit', { class: 'quiet', 'aria-label': `Edit ${this.name}` }, () => this.openEditor());
    this.heading = h('th', { scope: 'row' }, this.name, this.longName);
    this.element = h('tr', {}, this.heading, this.cell, this.kind, this.action);
    this.element.addEventListener('animationend', () => this.element.classList.remove('changed'));
    this.showValue();
  }

  update(record: SenmlRecord): void {
    if (stringifyJson(record) === stringifyJson(this.record)) return;
    this.record = record;
    this.element.classList.add('changed');
    if (!this.edit.hidden) this.showValue();
  }

  /** Edit is offered only once the bridge has said that it can work. */
  describe({ attributes, isHistoryEditable }: Description): void {
    const { longName = '', isEditable = false } = attributes.find(({ name }) => name === this.name) ?? {};
    this.heading.ariaDescription = longName;
    // A narrow column breaks a long name between its words.
    this.longName.replaceChildren(...longName.split(/(?=[A-Z][a-z])/).flatMap((word) => [word, h('wbr')]));
    arrange(this.action, isEditable && (isHistoryEditable || this.record.t === undefined) ? [this.edit] : []);
  }

  private showValue(): void {
    this.kind.textContent = decode(this.record).kind;
    this.cell.replaceChildren(valueView(this.record));
    this.edit.hidden = false;
  }

  private openEditor(): void {
    const field = fieldFor(decode(this.record));
    field.ariaLabel = `Value of ${this.name}`;
    const problem = h('p', { role: 'alert' });
    const close = (): void => {
      this.showValue();
      this.edit.focus();
    };
    const form = h(
      'form',
      { class: 'editor' },
      field,
      unitOf(this.record),
      h('button', { class: 'primary' }, 'Save'),
      button('Cancel', {}, close),
      problem,
    );
    const save = async (): Promise<void> => {
      await patch(withValue(this.record, field.value));
      announce(`${this.name} saved`);
      close();
    };
    form.addEventListener('submit', (event) => {
      event.preventDefault();
      save().catch((error: unknown) => (problem.textContent = messageOf(error)));
    });
    form.addEventListener('keydown', (event) => {
      if (event.key === 'Escape') close();
      if (event.key !== 'Enter' || event.shiftKey || event.isComposing || event.target !== field) return;
      event.preventDefault();
      form.requestSubmit();
    });
    this.edit.hidden = true;
    this.cell.replaceChildren(form);
    form.scrollIntoView({ block: 'nearest' });
    field.focus();
    if ('select' in field) field.select();
  }
}

function fieldFor(decoded: Decoded): HTMLSelectElement | HTMLTextAreaElement {
  const text = textOf(decoded);
  const field =
    decoded.kind === 'boolean'
      ? h('select', {}, h('option', {}, 'true'), h('option', {}, 'false'))
      : h('textarea', { rows: Math.min(text.split('\n').length, 10), spellcheck: 'false', autocapitalize: 'off' });
  field.value = text;
  return field;
}

export function valueView(record: SenmlRecord): HTMLElement {
  return h('div', { class: 'value' }, contentOf(decode(record)), unitOf(record));
}

function unitOf({ u }: SenmlRecord): HTMLElement | undefined {
  return u ? h('span', { class: 'unit' }, u) : undefined;
}

function contentOf(decoded: Decoded): Node | string {
  const { kind, value } = decoded;
  if (value === '' || (Array.isArray(value) && value.length === 0)) return h('span', { class: 'blank' }, 'empty');
  if (typeof value === 'string' && kind !== 'JSON') return value;
  if (!Array.isArray(value) || value.some((item) => typeof item === 'object')) return coloured(textOf(decoded));
  const items = h('span', { class: 'items', role: 'list' });
  for (const item of value) items.append(h('span', { role: 'listitem' }, itemOf(item)));
  return items;
}

function itemOf(item: Json): Node | string {
  return typeof item === 'string' && item !== '' ? item : coloured(stringifyJson(item));
}
