import { join } from 'node:path';
import { readText } from '../support/package.js';

test('each row of the conformance page names tests that exist, or a departure', () => {
  const [, clauses] = readText('docs/conformance.md').split(/^## RFC 8790/m);
  const cells = [...clauses.matchAll(/^\| \d.* \| (.*) \|$/gm)].map(([, cell]) => cell);
  expect(cells).not.toEqual([]);
  expect(cells.filter((cell) => !/\.ts\) “|\(#departures\)/.test(cell))).toEqual([]);

  const missing = [...clauses.matchAll(/\]\((\S+\.ts)\) ((?:“.*?”(?:, )?)+)/g)].flatMap(([, file, titles]) => {
    const source = readText(join('docs', file));
    return [...titles.matchAll(/“(.*?)”/g)]
      .filter(([, title]) => !source.includes(`'${title}'`) && !source.includes(`"${title}"`))
      .map(([quoted]) => `${file}: ${quoted}`);
  });
  expect(missing).toEqual([]);
});
