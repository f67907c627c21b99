import { svg } from './dom.js';

export interface Point {
  /** Seconds since the epoch. */
  readonly t: number;
  readonly y: number;
}

const MARGIN = { top: 14, right: 22, bottom: 26 };
const CHARACTER_WIDTH = 7;
const MOST_DOTS = 40;
const DAY = 86_400;

/** A line over time, with a cursor that the pointer and the arrow keys move. */
export class Plot {
  readonly element = svg('svg', { class: 'plot', tabindex: 0, role: 'slider', 'aria-valuemin': 1 });
  private readonly cursor = svg('circle', { class: 'cursor', r: 4.5 });
  private points: readonly Point[] = [];
  private places: (readonly [x: number, y: number])[] = [];
  private isStepped = false;
  private index = 0;

  /** `onCursor` shows the point at an index, and returns it in words. */
  constructor(
    label: string,
    private readonly onCursor: (index: number) => string,
  ) {
    this.element.ariaLabel = label;
    new ResizeObserver(() => this.draw()).observe(this.element);
    this.element.addEventListener('pointermove', ({ clientX }) => {
      const x = clientX - this.element.getBoundingClientRect().left;
      const distances = this.places.map(([each]) => Math.abs(each - x));
      this.moveTo(distances.indexOf(distances.reduce((a, b) => Math.min(a, b), Infinity)));
    });
    this.element.addEventListener('pointerleave', () => this.moveTo(Infinity));
    this.element.addEventListener('keydown', (event) => {
      const index = { ArrowLeft: this.index - 1, ArrowRight: this.index + 1, Home: 0, End: Infinity }[event.key];
      if (index === undefined) return;
      event.preventDefault();
      this.moveTo(index);
    });
  }

  /** The points are in the order of time. A cursor on the latest stays on the latest. */
  show(points: readonly Point[], isStepped: boolean): void {
    if (this.index >= this.points.length - 1) this.index = points.length - 1;
    this.points = points;
    this.isStepped = isStepped;
    this.draw();
  }

  private moveTo(index: number): void {
    this.index = Math.max(0, Math.min(index, this.points.length - 1));
    const [x = 0, y = 0] = this.places[this.index] ?? [];
    this.cursor.cx.baseVal.value = x;
    this.cursor.cy.baseVal.value = y;
    this.element.ariaValueMax = String(this.points.length);
    this.element.ariaValueNow = String(this.index + 1);
    this.element.ariaValueText = this.onCursor(this.index);
  }

  private draw(): void {
    const { width, height } = this.element.getBoundingClientRect();
    const [first, last] = [this.points[0], this.points.at(-1)];
    if (!first || !last || width === 0) return;
    const ticks = this.isStepped ? [0, 1] : ticksFor(this.points.map(({ y }) => y));
    const labels = ticks.map((tick) => String(this.isStepped ? tick === 1 : Number(tick.toPrecision(12))));
    const left = 24 + CHARACTER_WIDTH * Math.max(...labels.map(({ length }) => length));
    const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
    const xOf = scale(first.t, last.t, left, right);
    const yOf = scale(ticks[0] ?? 0, ticks.at(-1) ?? 0, bottom, MARGIN.top);

    this.places = this.points.map(({ t, y }) => [xOf(t), yOf(y)]);
    const steps = this.places.map(([x, y], index) =>
      index === 0 ? `M${x} ${y}` : this.isStepped ? `H${x}V${y}` : `L${x} ${y}`,
    );
    const line = steps.join('');
    const span = last.t - first.t;
    const times: Record<string, number> =
      span > 0 ? { start: first.t, middle: first.t + span / 2, end: last.t } : { middle: first.t };
    this.element.replaceChildren(
      ...ticks.flatMap((tick, index) => [
        svg('path', { class: 'grid', d: `M${left} ${Math.round(yOf(tick)) + 0.5}H${right}` }),
        svg('text', { x: left - 8, y: yOf(tick) + 4, 'text-anchor': 'end' }, labels[index]),
      ]),
      ...Object.entries(times).map(([anchor, t]) =>
        svg('text', { x: xOf(t), y: height - 7, 'text-anchor': anchor }, timeLabel(t, span)),
      ),
      svg('path', { class: 'area', d: `${line}V${bottom}H${xOf(first.t)}Z` }),
      svg('path', { class: 'line', d: line }),
      ...(this.places.length > MOST_DOTS ? [] : this.places.map(([cx, cy]) => svg('circle', { cx, cy, r: 3 }))),
      this.cursor,
    );
    this.moveTo(this.index);
  }
}

/** Halving first keeps the widest range of doubles finite. */
function scale(low: number, high: number, from: number, to: number): (value: number) => number {
  const half = high / 2 - low / 2;
  return (value) => from + (to - from) * (half > 0 ? (value / 2 - low / 2) / half : 0.5);
}

/** A few round numbers that enclose the values. */
function ticksFor(values: readonly number[]): number[] {
  const low = values.reduce((a, b) => Math.min(a, b));
  const high = values.reduce((a, b) => Math.max(a, b));
  const rough = high / 3 - low / 3;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const start = Math.floor(low / step);
  const count = step > 0 ? Math.ceil(high / step) - start + 1 : 0;
  const ticks = Array.from({ length: count }, (_, index) => (start + index) * step);
  return ticks.length > 1 && ticks.every(Number.isFinite) ? ticks : [...new Set([low, high])];
}

function timeLabel(t: number, span: number): string {
  const clock = { hour: 'numeric', minute: '2-digit', second: span < 600 ? '2-digit' : undefined } as const;
  const day = { month: 'short', day: 'numeric' } as const;
  return new Date(t * 1000).toLocaleString(
    undefined,
    span < DAY ? clock : span < 3 * DAY ? { ...day, hour: 'numeric' } : day,
  );
}
