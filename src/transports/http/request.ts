import type { IncomingMessage } from 'node:http';
import type { LimitOptions } from '../../base/limits.js';
import { parseMediaType } from '../../formats/media-type.js';
import { splitTarget } from '../../formats/request-target.js';
import type { Request } from '../../services/service.js';
import { fromHeaders } from '../../translators/onem2m/http-binding.js';
import { HttpBody } from './body.js';

const METHODS = new Map([
  ['HEAD', 'GET'],
  ['QUERY', 'FETCH'],
]);

export function requestOf(incoming: IncomingMessage, options: LimitOptions, canPass: boolean): Request {
  const { method = 'GET', url = '/', headers } = incoming;
  const contentType = headers['content-type'] ? parseMediaType(headers['content-type']) : undefined;
  const isFetch = method === 'POST' && contentType?.type.startsWith('application/senml');
  return {
    method: isFetch ? 'FETCH' : (METHODS.get(method) ?? method),
    target: splitTarget(url),
    contentType,
    accept: headers.accept,
    parameters: fromHeaders(headers),
    // Only If-None-Match compares weakly (RFC 9110, section 8.8.3.2).
    conditions: {
      match: tagsIn(headers['if-match']),
      noneMatch: tagsIn(headers['if-none-match']?.replaceAll('W/', '')),
    },
    body: new HttpBody(incoming, options),
    canPass,
  };
}

function tagsIn(header: string | undefined): string[] | undefined {
  return header?.split(',').map((tag) => tag.trim().replace(/^"(\w+)"$/, '$1'));
}
