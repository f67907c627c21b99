import { BridgeError } from '../base/error.js';
import { asBuffer } from '../base/value.js';
import { FIELDS } from '../senml/record.js';
import type { Resources } from './resources.js';
import type { Context, Owner, Request } from './service.js';

const OPENING_BYTES = 64;
const FIRST_LABEL = /^\uFEFF?\s*\[\s*\{\s*"(\w+)"/;

/**
 * Refuses a SenML pack that is sent without its media type, as by `curl -d`. The resource's own protocol would find
 * another fault with it, which would not tell the caller what to change.
 */
export class UnlabelledPack implements Owner {
  constructor(private readonly resources: Resources) {}

  claims(): boolean {
    return false;
  }

  async owns(request: Request, context: Context): Promise<boolean> {
    if (request.method !== 'POST' && request.method !== 'PUT') return false;
    const owner = await this.resources.ownerOf(request, context);
    if (!owner || owner.kind === 'host') return false;
    const opening = asBuffer(await request.body.peek(OPENING_BYTES)).toString('utf8', 0, OPENING_BYTES);
    return FIELDS.has(FIRST_LABEL.exec(opening)?.[1] ?? '');
  }

  serve(): never {
    throw new BridgeError(
      'unsupported-type',
      'the content is a SenML pack: send a Fetch or Patch Pack as application/senml-etch+json, ' +
        'and readings as application/senml+json',
    );
  }
}
