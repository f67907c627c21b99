/* eslint-disable @typescript-eslint/no-require-imports -- decoding is synchronous, and `import()` is not */
import type * as Iconv from 'iconv-lite';
import type * as Xml2js from 'xml2js';

// Libraries for formats that most runs never meet, so that no command waits for them to load.

export const iconv = (): typeof Iconv => require('iconv-lite') as typeof Iconv;
export const xml2js = (): typeof Xml2js => require('xml2js') as typeof Xml2js;
