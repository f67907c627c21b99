import { arrange, counted, h } from './dom.js';
import { lastSegmentOf } from './paths.js';
import { Plot } from './plot.js';
import { valueView } from './record-row.js';
import { decode, magnitudeOf, textOf, timeOf, type SenmlRecord } from './records.js';

const MOST_ROWS = 100;

/** The timed Records of one name and unit: a plot of those that are numbers, and a table of the latest. */
export class HistoryCard {
  readonly element: HTMLElement;
  private readonly header: HTMLElement;
  private readonly count = h('span', { class: 'meta' });
  private readonly reading = h('div', { class: 'reading' });
  private readonly summary = h('summary');
  private readonly rows = h('tbody');
  private readonly details = h('details', {}, this.summary, h('table', {}, this.rows));
  private readonly plot: Plot;
  private plotted: SenmlRecord[] = [];

  constructor({ n }: SenmlRecord) {
    const title = `History of ${lastSegmentOf(n)}`;
    this.header = h('header', {}, h('h2', {}, title), this.count);
    this.element = h('section', { class: 'card', 'aria-label': title });
    this.plot = new Plot(title, (index) => this.read(index));
  }

  /** The Records are in the order of time. */
  update(records: readonly SenmlRecord[]): void {
    this.plotted = records.filter((record) => magnitudeOf(record) !== undefined);
    const others = records.length - this.plotted.length;
    const hasPlot = this.plotted.length > 0;
    this.count.textContent =
      counted(records.length, 'record') + (hasPlot && others > 0 ? `, ${others} not plotted` : '');
    this.summary.textContent = records.length > MOST_ROWS ? `The latest ${MOST_ROWS} as a table` : 'As a table';
    const rows = records.slice(-MOST_ROWS).reverse();
    this.rows.replaceChildren(
      ...rows.map((record) => h('tr', {}, h('th', { scope: 'row' }, timeOf(record)), h('td', {}, valueView(record)))),
    );
    this.details.open ||= !hasPlot;
    arrange(this.element, [this.header, ...(hasPlot ? [this.reading, this.plot.element] : []), this.details]);
    const points = this.plotted.map((record) => ({ t: record.t ?? 0, y: magnitudeOf(record) ?? 0 }));
    this.plot.show(
      points,
      this.plotted.every(({ vb }) => vb !== undefined),
    );
  }

  private read(index: number): string {
    const record = this.plotted[index];
    if (!record) return '';
    const value = `${textOf(decode(record))} ${record.u ?? ''}`.trim();
    this.reading.replaceChildren(h('strong', {}, value), h('span', { class: 'meta' }, timeOf(record)));
    return `${value} at ${timeOf(record)}`;
  }
}
