import type { Resources } from './resources.js';
import { namesRange } from './senml-query.js';
import type { Context, Owner, Reply, Passage, Request, Service } from './service.js';

/**
 * Answers in SenML a GET with a range and no sign of a protocol, as `curl` sends it. oneM2M knows no such parameters,
 * and would refuse or ignore them. A device or a host application may have its own `from` and `to`.
 */
export class BareRange implements Owner {
  constructor(
    private readonly resources: Resources,
    private readonly senml: Service,
  ) {}

  claims(): boolean {
    return false;
  }

  async owns(request: Request, context: Context): Promise<boolean> {
    if (request.method !== 'GET' || request.parameters || !namesRange(request.target)) return false;
    const kind = (await this.resources.ownerOf(request, context))?.kind;
    return kind === 'cse' || kind === 'local';
  }

  serve(request: Request, context: Context): Promise<Reply | Passage> {
    return this.senml.serve(request, context);
  }
}
