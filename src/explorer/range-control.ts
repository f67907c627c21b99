import { groupBy, type SenmlRecord } from './records.js';
import { counted, h } from './dom.js';

/** No history is loaded with more Records than this, whatever the range. */
const MOST_RECORDS = 2000;
const HOUR = 3600;
const RANGES: readonly { label: string; last: number; from?: number }[] = [
  { label: 'Latest 100', last: 100 },
  { label: 'Latest 1,000', last: 1000 },
  { label: 'Last hour', last: MOST_RECORDS, from: -HOUR },
  { label: 'Last 24 hours', last: MOST_RECORDS, from: -24 * HOUR },
  { label: 'Last 7 days', last: MOST_RECORDS, from: -7 * 24 * HOUR },
  { label: 'Last 30 days', last: MOST_RECORDS, from: -30 * 24 * HOUR },
];

/** Chooses how much of a resource's histories is read and plotted. */
export class RangeControl {
  readonly element: HTMLElement;
  private readonly select = h('select', {}, ...RANGES.map(({ label }) => h('option', {}, label)));
  private readonly note = h('span', { class: 'hint' });

  constructor(onChange: () => void) {
    this.element = h('div', { class: 'range' }, h('label', {}, 'History', this.select), this.note);
    this.select.addEventListener('change', onChange);
  }

  get query(): string {
    const { last, from } = RANGES[this.select.selectedIndex] ?? {};
    return from === undefined ? `?last=${last}` : `?from=${from}&last=${last}`;
  }

  /** Says what the range has left out, and returns whether there is a history to choose from. */
  update(records: readonly SenmlRecord[]): boolean {
    const timed = records.filter(({ t }) => t !== undefined);
    const isCut = [...groupBy(timed, ({ n }) => n).values()].some(({ length }) => length >= MOST_RECORDS);
    if (isCut) this.note.textContent = `Only the latest ${counted(MOST_RECORDS, 'record')} of this range are shown.`;
    else this.note.textContent = timed.length === 0 ? 'There are no records in this range.' : '';
    return timed.length > 0 || this.select.selectedIndex > 0;
  }
}
