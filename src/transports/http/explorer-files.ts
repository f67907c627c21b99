import { join } from 'node:path';
import express, { Router } from 'express';

/** By way of the package's root, so that it is found from the source too. */
const DIRECTORY = join(__dirname, '../../../dist/explorer');

/** The page loads only its own files, talks only to the bridge, and cannot turn a string into markup. */
const POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
  ...['base-uri', 'form-action', 'frame-ancestors', 'trusted-types'].map((directive) => `${directive} 'none'`),
  "require-trusted-types-for 'script'",
].join('; ');

const HEADERS = new Map([
  ['Content-Security-Policy', POLICY],
  ['X-Content-Type-Options', 'nosniff'],
  ['Referrer-Policy', 'no-referrer'],
]);

/** The explorer's files. They hold no data, so they need no credentials. */
export function explorerFiles(): Router {
  const files = express.static(DIRECTORY, {
    acceptRanges: false,
    redirect: false,
    setHeaders: (response) => response.setHeaders(HEADERS),
  });
  // The redirect is relative, as a proxy may have taken a prefix off the path.
  return Router({ strict: true, caseSensitive: true })
    .get(['/', '/.bridge'], (_request, response) => response.redirect('.bridge/'))
    .use('/.bridge', files);
}
