import { parse } from 'content-type';
import { LRUCache } from 'lru-cache';
import Negotiator from 'negotiator';
import { getOrAdd } from '../base/collections.js';
import { BridgeError, quote } from '../base/error.js';
import { FORMATS, type Format } from './format.js';

export interface MediaType {
  /** Type and subtype, in lower case. */
  readonly type: string;
  readonly parameters: Readonly<Partial<Record<string, string>>>;
}

export function parseMediaType(header: string): MediaType {
  return parse(header);
}

/** The format that a media type's subtype or suffix names. */
export function formatOf(type: string): Format | undefined {
  return FORMATS.find((format) => type.endsWith(`/${format}`) || type.endsWith(`+${format}`));
}

/** The media types that a service can answer in, best first. */
export class Offer {
  // Clients send few distinct Accept headers, and parsing one costs more than the rest of a small request.
  private readonly choices = new LRUCache<string, string>({
    max: 100,
    maxEntrySize: 500,
    sizeCalculation: (_, key) => key.length + 1,
  });

  constructor(readonly types: readonly string[]) {}

  /** The caller's favourite, if it accepts any. */
  preferred(accept: string | undefined): string | undefined {
    if (!accept?.trim()) return this.types[0];
    const choice = getOrAdd(this.choices, accept, () => {
      // A parameter such as `charset` or `ty` would make a range match nothing.
      const headers = { accept: accept.replace(/;(?!\s*q=)[^;,]*/gi, '') };
      return new Negotiator({ headers }).mediaType([...this.types]) ?? '';
    });
    return choice === '' ? undefined : choice;
  }

  choose(accept: string | undefined): string {
    const type = this.preferred(accept);
    if (type) return type;
    throw new BridgeError(
      'not-acceptable',
      `cannot answer in ${quote(accept ?? '')}, only in ${this.types.join(', ')}`,
    );
  }
}
