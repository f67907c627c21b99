import { BridgeError } from '../base/error.js';
import { jsonc } from './on-demand.js';

/** jsonc-parser's errors in plain words. */
const REASONS: Partial<Record<string, string>> = {
  InvalidSymbol: 'expected a value, or a key in double quotes',
  InvalidNumberFormat: 'a malformed number',
  UnexpectedEndOfNumber: 'a malformed number',
  PropertyNameExpected: 'expected a key in double quotes',
  ValueExpected: 'expected a value',
  ColonExpected: 'expected a colon',
  CommaExpected: 'expected a comma',
  CloseBraceExpected: 'expected a closing brace',
  CloseBracketExpected: 'expected a closing bracket',
  EndOfFileExpected: 'more text after the end of the document',
  InvalidCommentToken: 'a comment, which JSON does not allow,',
  UnexpectedEndOfComment: 'a comment, which JSON does not allow,',
  UnexpectedEndOfString: 'a string that does not end on its line',
  InvalidUnicode: 'a malformed escape in the string',
  InvalidEscapeCharacter: 'a backslash that is not doubled in the string',
  InvalidCharacter: 'a control character in the string',
};

/** What a text may be instead. */
const OTHER_FORMATS = [
  [
    /^(0x)?[89abd][\da-f]([\s,]*(0x)?[\da-f]{2}){3}[\s,\da-fx]*$/i,
    'it looks like CBOR in hex, which "xxd -r -p" turns into bytes',
  ],
  [/^```/, 'it is in a Markdown code fence'],
  [/^\[\s*\{\s*-?\d+\s*:/, "it looks like CBOR's diagnostic notation, which is not read"],
  [/^"?[a-z_]+"?([,;\t])("?[a-z_]+"?\1)*"?[a-z_]+"?\r?\n/i, 'it looks like CSV, which is not read'],
] as const;
/** So much of a text tells its format. */
const OPENING = 240;

/** The parser that finds the place is recursive, and must stop well before the stack ends. */
const DEEPEST = 1000;

/**
 * The refusal of the text from `start` to `end`, which is not JSON. It gives the line and the column. The built-in
 * parser's error gives neither for most faults, and quotes the text, which may hold a secret: it is not even the cause.
 */
export function syntaxError(text: string, start = 0, end = text.length): BridgeError {
  const document = text.slice(start, end);
  if (document.trim() === '') return new BridgeError('malformed', 'not valid JSON: the text is empty');
  const opening = document.trimStart().slice(0, OPENING);
  const other = start === 0 && OTHER_FORMATS.find(([pattern]) => pattern.test(opening));
  if (other) return new BridgeError('malformed', `not valid JSON: ${other[1]}`);
  const { reason, offset } = firstFault(document);
  const before = text.slice(0, start + offset);
  const place = `line ${before.split('\n').length}, column ${before.length - before.lastIndexOf('\n')}`;
  return new BridgeError('malformed', `not valid JSON: ${reason} at ${place}`);
}

function firstFault(document: string): { reason: string; offset: number } {
  const { visit, printParseErrorCode } = jsonc();
  const found = new Error('the parser has no other way to stop');
  let fault = { reason: 'a malformed document', offset: 0 };
  let depth = 0;
  let comma = -1;

  const stop = (reason: string, offset: number): never => {
    fault = { reason, offset };
    throw found;
  };
  const open = (offset: number): void => {
    if (++depth > DEEPEST) stop('nesting that is too deep', offset);
  };
  const close = (): void => {
    depth--;
  };
  try {
    visit(
      document,
      {
        onArrayBegin: open,
        onObjectBegin: open,
        onArrayEnd: close,
        onObjectEnd: close,
        onSeparator: (separator, offset) => (comma = separator === ',' ? offset : -1),
        onError(code, offset) {
          if (offset >= document.length) stop('the text breaks off', offset);
          const isAfterComma = comma >= 0 && /^,\s*[\]}]$/.test(document.slice(comma, offset + 1));
          if (isAfterComma) stop('a comma before the closing bracket', offset);
          if (/^-?(nan|inf(inity)?)\b/i.test(document.slice(offset, offset + 10)))
            stop('a number that is not finite', offset);
          stop(REASONS[printParseErrorCode(code)] ?? fault.reason, offset);
        },
      },
      { disallowComments: true },
    );
  } catch (error) {
    if (error !== found) throw error;
  }
  return fault;
}
