/* eslint-disable @typescript-eslint/no-require-imports -- decoding is synchronous, and `import()` is not */
import type * as CsvStringify from 'csv-stringify/sync';
import type * as Iconv from 'iconv-lite';
import type * as Jsonc from 'jsonc-parser';
import type * as Xml2js from 'xml2js';

// Libraries for formats that most runs never meet, so that no command waits for them to load.

export const csvStringify = (): typeof CsvStringify => require('csv-stringify/sync') as typeof CsvStringify;
export const iconv = (): typeof Iconv => require('iconv-lite') as typeof Iconv;
export const jsonc = (): typeof Jsonc => require('jsonc-parser') as typeof Jsonc;
export const xml2js = (): typeof Xml2js => require('xml2js') as typeof Xml2js;
