import type { ServerResponse } from 'node:http';
import { getOrAdd } from '../../base/collections.js';
import { limitOf, type LimitOptions } from '../../base/limits.js';
import { Quota } from '../../base/quota.js';
import type { Reply } from '../../services/service.js';
import { SMALL_BODY_BYTES } from './body.js';

/** The memory that large bodies take, from their arrival or their making until the exchange is over. */
export class Buffers {
  private readonly quota: Quota;
  private readonly releases = new WeakMap<ServerResponse, (() => void)[]>();

  constructor(private readonly options: LimitOptions) {
    this.quota = new Quota('what the bridge holds of large bodies', 'httpBufferBytes', options);
  }

  hold(bytes: number, response: ServerResponse): void {
    if (response.destroyed) return;
    const release = this.quota.take(bytes);
    getOrAdd(this.releases, response, () => this.releasedAtClose(response)).push(release);
  }

  /** A client that stops taking a large reply is dropped. */
  holdReply({ content }: Reply, response: ServerResponse): void {
    if (!content || content.bytes.length <= SMALL_BODY_BYTES) return;
    this.hold(content.bytes.length, response);
    response.setTimeout(limitOf(this.options, 'httpTimeoutMs'), () => response.destroy());
  }

  /** A stream keeps its first reply, and its latest to compare with the next. It holds room for its largest so far. */
  forStream(response: ServerResponse): (reply: Reply) => void {
    let held = SMALL_BODY_BYTES;
    return ({ content }) => {
      const size = content?.bytes.length ?? 0;
      if (size <= held) return;
      this.hold(size - held, response);
      held = size;
    };
  }

  private releasedAtClose(response: ServerResponse): (() => void)[] {
    const releases: (() => void)[] = [];
    response.once('close', () => releases.forEach((release) => release()));
    return releases;
  }
}
