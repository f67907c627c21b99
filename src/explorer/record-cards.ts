import type { Description } from '../services/explorer/replies.js';
import { descriptionsOf } from './api.js';
import { arrange, counted, h } from './dom.js';
import { HistoryCard } from './history-card.js';
import { hashOf, parentOf } from './paths.js';
import { RecordRow } from './record-row.js';
import { groupBy, type SenmlRecord } from './records.js';

/** A card for each resource among some Records, and one for each history. Elements outlast updates, and keep focus. */
export class RecordCards {
  private tables = new Map<string, TableCard>();
  private histories = new Map<string, HistoryCard>();
  /** The names that the latest descriptions were asked for. */
  private described: string[] = [];

  constructor(
    private readonly path: string,
    private readonly onType: (type: string) => void,
  ) {}

  update(records: readonly SenmlRecord[]): HTMLElement[] {
    const [tables, histories] = [new Map<string, TableCard>(), new Map<string, HistoryCard>()];
    const cards = [];
    for (const [path, own] of groupBy(records, ({ n }) => parentOf(n))) {
      const latest = new Map<string, SenmlRecord>();
      // An instance's content is what its reader has come for.
      own.sort((a, b) => Number(b.n.endsWith('/con')) - Number(a.n.endsWith('/con')));
      for (const [key, series] of groupBy(own, ({ n, u, t }) => JSON.stringify([n, u, t === undefined]))) {
        const last = series.sort((a, b) => (a.t ?? 0) - (b.t ?? 0)).at(-1);
        if (last) latest.set(key, last);
        if (last?.t === undefined) continue;
        const history = this.histories.get(key) ?? new HistoryCard(last);
        histories.set(key, history);
        history.update(series);
        cards.push(history.element);
      }
      const table = this.tables.get(path) ?? new TableCard(path, path === this.path);
      tables.set(path, table);
      table.update(latest);
      cards.push(table.element);
    }
    [this.tables, this.histories] = [tables, histories];
    void this.describe([...new Set(records.map(({ n }) => n))]);
    return cards;
  }

  private async describe(names: string[]): Promise<void> {
    if (names.length === 0 || names.join() === this.described.join()) return;
    this.described = names;
    const descriptions = await descriptionsOf(names).catch(() => undefined);
    if (this.described !== names) return;
    // The values are of use without descriptions, and the next update asks again.
    if (!descriptions) this.described = [];
    for (const description of descriptions ?? []) {
      this.tables.get(description.path)?.describe(description);
      if (description.path === this.path && description.type) this.onType(description.type);
    }
  }
}

class TableCard {
  readonly element: HTMLElement;
  private readonly count = h('span', { class: 'meta' });
  private readonly body = h('tbody');
  private rows = new Map<string, RecordRow>();
  private description: Description | undefined;

  /** A resource that is not the one in view is a member of it. */
  constructor(path: string, isInView: boolean) {
    const title = h('h2', {}, isInView ? 'Values' : h('a', { href: hashOf(path) }, `/${path}`));
    const header = h('header', {}, title, this.count);
    this.element = h('section', { class: 'card', 'aria-label': title.textContent }, header, h('table', {}, this.body));
  }

  describe(description: Description): void {
    this.description = description;
    for (const row of this.rows.values()) row.describe(description);
  }

  update(records: ReadonlyMap<string, SenmlRecord>): void {
    const rows = new Map<string, RecordRow>();
    for (const [key, record] of records) {
      const row = this.rows.get(key) ?? new RecordRow(record);
      if (this.description && !this.rows.has(key)) row.describe(this.description);
      row.update(record);
      rows.set(key, row);
    }
    this.rows = rows;
    this.count.textContent = counted(rows.size, 'value');
    arrange(
      this.body,
      [...rows.values()].map(({ element }) => element),
    );
  }
}
