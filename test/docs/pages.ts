import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { readText, ROOT } from '../support/package.js';

export const PAGES = readdirSync(join(ROOT, 'docs'))
  .filter((file) => file.endsWith('.md'))
  .map((file) => `docs/${file}`);

/** The code of each sample in a language. */
export function samplesIn(page, language) {
  return samplesOf(readText(page), language);
}

/** The same for a part of a page. */
export function samplesOf(text, language) {
  return [...text.matchAll(/^```(\w*)\n(.*?)^```/gms)]
    .filter(([, each]) => each === language)
    .map(([, , code]) => code);
}

/** The text under each second-level heading, by the heading. */
export function sectionsOf(page) {
  return splitAt(/^## /m, readText(page));
}

/** The same for the third-level headings in a section. */
export function subsectionsOf(section) {
  return splitAt(/^### /m, section);
}

function splitAt(heading, text) {
  const [, ...sections] = text.split(heading);
  return new Map(sections.map((section) => [section.split('\n', 1)[0], section]));
}
