import { Refusal } from './api.js';
import { ChildLinks } from './child-links.js';
import { arrange, button, emptyState, failureState, h, loadingState } from './dom.js';
import { failureOf } from './failure.js';
import { follow, type Observer } from './live.js';
import { ancestorsOf, hashOf, lastSegmentOf } from './paths.js';
import { RangeControl } from './range-control.js';
import { RecordCards } from './record-cards.js';
import type { SenmlRecord } from './records.js';

const ROOT_LABEL = 'All resources';
/** oneM2M's container and timeSeries. */
const TYPES_WITH_HISTORY = [3, 29];

/** One resource, live. It holds one connection, and a second for the history of a CSE's container. */
export class ResourceView {
  readonly heading: HTMLElement;
  readonly elements: HTMLElement[];
  readonly children = new ChildLinks();
  private readonly status = h('span', { role: 'status' });
  private readonly type = h('span', { class: 'type' });
  private readonly content = h('div', { class: 'stack' }, loadingState());
  private readonly cards: RecordCards;
  private readonly range = new RangeControl(() => this.resume());
  private own: SenmlRecord[] | undefined;
  private history: SenmlRecord[] = [];
  private historyFailure: HTMLElement | undefined;
  private streams = new AbortController();

  constructor(readonly path: string) {
    this.cards = new RecordCards(path, (type) => this.showType(type));
    this.heading = h('h1', { tabindex: -1 }, labelOf(path));
    const crumbs = ancestorsOf(path).map((each) => h('a', { href: hashOf(each) }, labelOf(each)));
    const header = h(
      'header',
      {},
      h('nav', { class: 'crumbs', 'aria-label': 'Path' }, ...crumbs),
      h('div', { class: 'title' }, this.heading, this.type, this.status),
    );
    this.elements = [header, this.children.element, this.content];
  }

  showType(type: string | undefined): void {
    if (type) this.type.textContent = type;
  }

  pause(): void {
    this.streams.abort();
    this.showStatus('Paused');
  }

  resume(): void {
    this.streams.abort();
    const { signal } = (this.streams = new AbortController());
    this.showStatus('Connecting');
    let followsHistory = false;
    const observer: Observer = {
      records: (records, isLive) => {
        this.own = records;
        this.showStatus(isLive ? 'Live' : 'Polling', isLive ? 'good' : 'wary');
        this.showRecords();
        if (followsHistory || !this.lacksHistory(records)) return;
        followsHistory = true;
        this.followHistory(signal);
      },
      interrupted: (error, isFinal) => this.showInterruption(error, isFinal),
    };
    void follow(this.path, undefined, this.range.query, observer, signal);
  }

  /** A CSE's container gives its history only to a Fetch that names it. */
  private lacksHistory(records: readonly SenmlRecord[]): boolean {
    const ty = records.find(({ n }) => n === `${this.path}/ty`)?.v;
    return TYPES_WITH_HISTORY.includes(Number(ty)) && records.every(({ t }) => t === undefined);
  }

  private followHistory(signal: AbortSignal): void {
    const show = (history: SenmlRecord[], failure?: HTMLElement): void => {
      [this.history, this.historyFailure] = [history, failure];
      this.showRecords();
    };
    const observer: Observer = {
      records: (history) => show(history),
      interrupted: (error, isFinal) => {
        if (error instanceof Refusal)
          show(isFinal ? [] : this.history, failureState('Cannot follow the history', error.message));
      },
    };
    void follow(this.path, `${this.path}/con`, this.range.query, observer, signal);
  }

  private showRecords(): void {
    if (!this.own) return;
    const records = this.lacksHistory(this.own) ? [...this.own, ...this.history] : this.own;
    const cards = this.cards.update(records);
    if (this.historyFailure) cards.unshift(this.historyFailure);
    if (this.range.update(records)) cards.unshift(this.range.element);
    const empty =
      this.path === ''
        ? emptyState(
            'Choose a resource',
            'Its values stay live while you look. Start the bridge with --cse, --ocf or --load to add more.',
          )
        : emptyState('No values here', 'This path has no records of its own.');
    arrange(this.content, cards.length > 0 ? cards : [empty]);
  }

  private showInterruption(error: unknown, isFinal: boolean): void {
    if (error === undefined) return this.showStatus('Polling', 'wary');
    this.showStatus(isFinal ? 'Not live' : 'Reconnecting', isFinal ? 'bad' : 'wary');
    // Values stay through an outage, but not past a refusal.
    if (this.own && !isFinal) return;
    this.own = undefined;
    const retry = button('Try again', {}, () => this.resume());
    this.content.replaceChildren(failureOf(error, 'Cannot read this resource', retry));
  }

  private showStatus(text: string, tone = ''): void {
    if (this.status.textContent !== text) this.status.textContent = text;
    this.status.className = `badge ${tone}`;
  }
}

function labelOf(path: string): string {
  return path === '' ? ROOT_LABEL : lastSegmentOf(path);
}
