import { parse } from 'content-type';
import Negotiator from 'negotiator';
import { BridgeError, quote } from '../base/error.js';
import { memoized } from '../base/memo.js';
import { FORMATS, type Format } from './format.js';

export interface MediaType {
  /** Type and subtype, in lower case. */
  readonly type: string;
  readonly parameters: Readonly<Partial<Record<string, string>>>;
}

export const parseMediaType = memoized((header): MediaType => parse(header));

/** The format that a media type's subtype or suffix names. */
export function formatOf(type: string): Format | undefined {
  return FORMATS.find((format) => type.endsWith(`/${format}`) || type.endsWith(`+${format}`));
}

/** The media types that a service can answer in, best first. */
export class Offer {
  /** The empty string if none is accepted. */
  private readonly choiceFor = memoized((accept) => {
    // A parameter such as `charset` or `ty` would make a range match nothing.
    const headers = { accept: accept.replace(/;(?!\s*q=)[^;,]*/gi, '') };
    return accept.trim() === '' ? this.types[0] : (new Negotiator({ headers }).mediaType([...this.types]) ?? '');
  });

  constructor(readonly types: readonly string[]) {}

  /** The caller's favourite, if it accepts any. */
  preferred(accept = ''): string | undefined {
    const choice = this.choiceFor(accept);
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
