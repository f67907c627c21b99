import { BridgeError, isKind } from '../../base/error.js';
import { asBuffer, type ValueMap } from '../../base/value.js';
import type { Context } from '../../engine/tree.js';
import { detectFormat } from '../../formats/format.js';
import { escapeSegment, rootOf } from '../../senml/name.js';
import { aggregatedResponses } from '../../translators/onem2m/aggregate.js';
import { decodeContent } from '../../translators/onem2m/content.js';
import { namesAttributes } from '../../translators/onem2m/http-binding.js';
import { decodeOptionsFor, primitiveOfMessage } from '../../translators/onem2m/message.js';
import { hasAttributeList } from '../../translators/onem2m/partial-retrieve.js';
import { statusOfError, statusOfRsc } from '../../translators/onem2m/status.js';
import type { Resources } from '../resources.js';
import { namesRange } from '../senml-query.js';
import { NO_BYTES, refuseConditions, type Owner, type Passage, type Reply, type Request } from '../service.js';
import { judgedPassage } from './judged-relay.js';
import type { Operations } from './operations.js';
import { offerFor, replyOf, responseOfError } from './representation.js';

/** Content that is an attribute list says so this early, so any other can stream through unread. */
const OPENING_BYTES = 1024;
/** The start of a path that can only be a oneM2M address. */
const ADDRESS_MARKS = /^\/([-~_](\/|$)|\/)/;

/** oneM2M's HTTP and CoAP bindings. */
export class BindingService implements Owner {
  readonly methods = ['GET', 'PUT'];
  readonly passesTimesOn = true;

  constructor(
    private readonly resources: Resources,
    private readonly operations: Operations,
  ) {}

  claims({ parameters, target, accept, contentType }: Request): boolean {
    const isOneM2m = (type = ''): boolean => /vnd\.onem2m/i.test(type);
    return parameters !== undefined || namesAttributes(target) || isOneM2m(accept) || isOneM2m(contentType?.type);
  }

  isRepeatable({ method, target }: Request): boolean {
    return method === 'GET' && namesAttributes(target);
  }

  async owns(request: Request, context: Context): Promise<boolean> {
    const owner = await this.resources.ownerOf(request, context);
    if (owner?.kind === 'cse' || (owner?.kind === 'host' && request.hasHostApp)) return true;
    if (await this.carriesAttributeList(request)) return true;
    const path = await this.resources.heldPathOf(request, context);
    if (path === undefined) return false;
    return Number.isInteger((await this.resources.inspect(path, 'ty', context))?.v);
  }

  async serve(request: Request, context: Context): Promise<Reply | Passage> {
    const { method, target, parameters, contentType } = request;
    // A CSE would pass over a range, and delete everything. Beside a host application, only the owner tells whose it is.
    if (method === 'DELETE' && namesRange(target) && (await this.resources.ownerOf(request, context))?.kind === 'cse')
      throw new BridgeError(
        'not-allowed',
        'a DELETE with "from", "to" or "last" is for the local store, and not for a CSE',
      );
    const { isEmpty } = request.body;
    // A GET as from curl, which no CSE would answer, gets the resource: the bridge makes a RETRIEVE of it.
    const isBare = method === 'GET' && parameters === undefined && target.query.length === 0;
    const isBareGet = isBare && (await this.isOfCse(request, context));
    const isTranslated =
      isBareGet || namesAttributes(target) || (!isEmpty && (await this.carriesAttributeList(request)));
    const passage = isTranslated ? undefined : await this.resources.passageFor(request, context);
    if (passage) return passage;

    const body = isEmpty ? NO_BYTES : await request.body.read();
    const options = body.length > 0 ? decodeOptionsFor(contentType, this.resources.options) : undefined;
    const content = options && decodeContent(body, options);
    const primitive = primitiveOfMessage({ method, target, parameters, contentType, content }, 'binding');
    const isJudged = !isTranslated && request.canRelay;
    const judged = isJudged ? await judgedPassage(this.resources, { request, primitive, body }, context) : undefined;
    if (judged) return judged;

    refuseConditions(request);
    const type = offerFor(contentType?.type).choose(request.accept);
    const isUntyped = options !== undefined && (options.format ?? detectFormat(body)) === 'xml';
    const response = await this.operations.perform(primitive, context, { isUntyped, isOwn: isBareGet });
    // The responses of a group's members each repeat the request's ID.
    if (aggregatedResponses(response.pc)) context.validity?.end();
    return replyOf(statusOfRsc(response.rsc), response, type, response.pc);
  }

  refuse(error: BridgeError, { contentType, accept, parameters }: Request): Reply {
    const response = responseOfError(error, parameters);
    return replyOf(
      statusOfError(error),
      response,
      offerFor(contentType?.type).preferred(accept) ?? 'application/json',
      response.pc,
    );
  }

  /** Whether the path of a request can only be the address of a CSE's resource. */
  private async isOfCse(request: Request, context: Context): Promise<boolean> {
    const { target } = request;
    const owner = await this.resources.ownerOf(request, context);
    if (owner?.kind !== 'cse') return false;
    // Any other path may be a resource ID, but as well a page of the CSE's web interface.
    const root = rootOf(target.path.slice(1));
    return ADDRESS_MARKS.test(target.path) || escapeSegment(root) === owner.name || root === owner.identity.rn;
  }

  private async carriesAttributeList({ method, body, contentType }: Request): Promise<boolean> {
    if (method === 'GET' || method === 'DELETE') return mentionsAttributeList(await body.read());
    if (!mentionsAttributeList((await body.peek(OPENING_BYTES)).subarray(0, OPENING_BYTES))) return false;
    return hasAttributeList(await this.contentIfReadable(body, contentType?.parameters.charset));
  }

  private async contentIfReadable(body: Request['body'], charset: string | undefined): Promise<ValueMap | undefined> {
    try {
      return decodeContent(await body.read(), { ...this.resources.options, charset });
    } catch (error) {
      if (isKind(error, 'malformed', 'too-large', 'unsupported-type')) return undefined;
      throw error;
    }
  }
}

/** Finds the word in every serialization and encoding without decoding it: UTF-16 only adds zeros to ASCII. */
function mentionsAttributeList(bytes: Uint8Array): boolean {
  return asBuffer(bytes).toString('latin1').replaceAll('\0', '').includes('atrl');
}
