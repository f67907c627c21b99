import { BridgeError } from '../../base/error.js';
import { asBuffer } from '../../base/value.js';
import { detectFormat } from '../../formats/format.js';
import { stringifyJson } from '../../formats/json.js';
import { encodePack } from '../../senml/codecs/index.js';
import { compactPack } from '../../senml/compact.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { formatHttpText } from '../../translators/http-text.js';
import { toHeaders, type HttpRequest } from '../../translators/onem2m/http-binding.js';
import { parseWrittenRequest } from '../../translators/written-request.js';
import { previewRetrieve, previewUpdate } from './batch-preview.js';
import { coapClientCommand, curlCommand, type Site } from './commands.js';
import { previewPrimitive } from './onem2m-preview.js';
import { matching, type Preview, type Scope } from './preview.js';
import type { Note, Outgoing, ShownPack, Translation } from './replies.js';

/** Lines of a pack that the page shows. Its count and sizes are those of the whole. */
const MOST_LINES = 1000;

/** Explains the request in a body, by reads alone. It is for the page to send that request. */
export async function translate(scope: Scope, site: Site): Promise<Translation> {
  const preview = await previewOf(asBuffer(await scope.request.body.read()), scope);
  const { title, isWrite, http, packKind } = preview;
  const request = outgoing(http);
  const text = formatHttpText(http);

  const pack = await preview.pack().catch(noteOf);
  const reading = Array.isArray(pack) ? matching(pack, scope) : preview.records?.();
  const records = (await reading?.catch(noteOf)) ?? { note: 'Without a pack, nothing is matched.' };
  return {
    title,
    isWrite,
    originator: http.headers['X-M2M-Origin'],
    request,
    message: { text, bytes: Buffer.byteLength(text) },
    packKind,
    pack: shown(pack),
    records: shown(records),
    curl: curlCommand(request, site),
    coapClient: coapClientCommand(outgoing(preview.forCoapClient ?? http), site),
  };
}

async function previewOf(bytes: Buffer, scope: Scope): Promise<Preview> {
  const written = parseWrittenRequest(bytes, { limits: scope.resources.options.limits, style: 'binding' });
  const header = (name: string): string | undefined =>
    Object.entries(written.http?.headers ?? {}).find(([key]) => key.toLowerCase() === name)?.[1];
  // The default originator is the bridge's secret, so this is the header and not the context's.
  const own = scope.request.parameters?.fr;
  const fr = header('x-m2m-origin') ?? (typeof own === 'string' ? own : undefined);

  if ('primitive' in written) {
    const document = written.http ? written.http.body : bytes;
    const content = document !== undefined && detectFormat(document) === 'xml';
    const reply = header('accept')?.includes('xml') ?? content;
    return previewPrimitive({ ...written.primitive, fr: written.primitive.fr ?? fr }, { content, reply }, scope);
  }
  const preview =
    'retrieve' in written
      ? previewRetrieve(written.retrieve, scope)
      : await previewUpdate(written.update, written.http?.target, scope);
  return { ...preview, http: { ...preview.http, headers: { ...toHeaders({ fr }), ...preview.http.headers } } };
}

function outgoing({ body, ...rest }: HttpRequest): Outgoing {
  return { ...rest, body: body && asBuffer(body).toString() };
}

function noteOf(error: unknown): Note {
  if (error instanceof BridgeError && error.kind !== 'internal') return { note: error.message, isFailure: true };
  throw error;
}

function shown(records: ResolvedRecord[] | Note): ShownPack | Note {
  if (!Array.isArray(records)) return records;
  if (records.length === 0) return { note: 'No records.' };
  const pack = compactPack(records);
  const lines = pack.slice(0, MOST_LINES).map((record) => stringifyJson(record));
  if (pack.length > MOST_LINES) lines.push(`… and ${pack.length - MOST_LINES} more`);
  return {
    text: `[\n  ${lines.join(',\n  ')}\n]`,
    count: pack.length,
    jsonBytes: encodePack(pack, 'json').length,
    cborBytes: encodePack(pack, 'cbor').length,
  };
}
