import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { Answered } from '../services/service.js';
import type { Health } from '../services/status-service.js';

const BUCKET_SECONDS = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10];

/** Node's own metrics belong to the process, however many bridges it runs. Collecting them starts at the first report. */
let processMetrics: Registry | undefined;

/** One bridge's Prometheus metrics. No label holds a caller's text. */
export class Metrics {
  private readonly registry = new Registry();
  private readonly requests = new Counter(this.named('requests_total', 'Requests answered.', 'transport', 'status'));
  private readonly durations = new Histogram({
    ...this.named('request_duration_seconds', 'Time until the reply began.', 'transport'),
    buckets: BUCKET_SECONDS,
  });
  private readonly observers = new Gauge(this.named('observers', 'CoAP observations and event streams.'));
  private readonly storeUp = new Gauge(this.named('store_up', 'Whether the store answers.'));
  private readonly storeWritable = new Gauge(this.named('store_writable', 'Whether the store takes patches.'));
  private readonly upstreamUp = new Gauge(this.named('upstream_up', 'Whether a CSE or a device answers.', 'name'));
  private readonly transportUp = new Gauge(this.named('transport_up', 'Whether a broker is connected.', 'transport'));
  private readonly undos = new Gauge(this.named('unfinished_undos', 'Patches whose undo is being retried.'));

  count({ transport, status, ms }: Answered): void {
    this.requests.inc({ transport, status });
    this.durations.observe({ transport }, ms / 1000);
  }

  /** In Prometheus's text format. */
  async report(observers: number, { store, upstreams, transports = {}, undo }: Health): Promise<string> {
    if (!processMetrics) collectDefaultMetrics({ register: (processMetrics = new Registry()) });
    this.observers.set(observers);
    this.storeUp.set(Number(store.status !== 'down'));
    this.storeWritable.set(Number(store.status === 'ok'));
    for (const [name, { status }] of Object.entries(upstreams)) this.upstreamUp.set({ name }, Number(status === 'ok'));
    for (const [transport, { status }] of Object.entries(transports))
      this.transportUp.set({ transport }, Number(status === 'ok'));
    this.undos.set(undo?.length ?? 0);
    return `${await this.registry.metrics()}\n${await processMetrics.metrics()}`;
  }

  private named(
    name: string,
    help: string,
    ...labelNames: string[]
  ): { name: string; help: string; labelNames: string[]; registers: Registry[] } {
    return { name: `senml_bridge_${name}`, help, labelNames, registers: [this.registry] };
  }
}
