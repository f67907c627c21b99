import { spawnSync } from 'node:child_process';
import { join, relative } from 'node:path';
import ts from 'typescript';
import { ENTRY_POINTS, ROOT } from '../support/package.js';
import { PUBLIC_VALUES } from './public-values.js';

const DIST = join(ROOT, 'dist');
const fileOf = (path) => join(ROOT, path.replace(/\.js$/, '.d.ts'));
const program = ts.createProgram(Object.values(ENTRY_POINTS).map(fileOf), { module: ts.ModuleKind.Node20, types: [] });
const checker = program.getTypeChecker();

const original = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
const exportsOf = (path) =>
  checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(fileOf(path))));

/** The package's own types that a declaration names. */
function typesIn(node) {
  const name = ts.isTypeReferenceNode(node) ? node.typeName : ts.isExpressionWithTypeArguments(node) && node.expression;
  const symbol = name && original(checker.getSymbolAtLocation(name));
  const file = symbol && symbol.declarations?.[0].getSourceFile().fileName;
  const isOwn = file && !relative(DIST, file).startsWith('..') && !(symbol.flags & ts.SymbolFlags.TypeParameter);
  return [...(isOwn ? [symbol] : []), ...node.getChildren().flatMap(typesIn)];
}

test('the package exports these values, each of which it must keep', () => {
  const valuesOf = (path) => exportsOf(path).filter((symbol) => original(symbol).flags & ts.SymbolFlags.Value);
  const names = Object.entries(ENTRY_POINTS).map(([entry, path]) => [
    entry,
    valuesOf(path)
      .map(({ name }) => name)
      .sort(),
  ]);
  expect(Object.fromEntries(names)).toEqual(PUBLIC_VALUES);
});

test('a user can name every type that an export is declared with', () => {
  const exported = new Set(Object.values(ENTRY_POINTS).flatMap(exportsOf).map(original));
  const used = new Set(exported);
  for (const symbol of used) for (const type of symbol.declarations.flatMap(typesIn)) used.add(type);
  expect(used.size).toBeGreaterThan(50);
  expect([...used].filter((symbol) => !exported.has(symbol)).map(({ name }) => name)).toEqual([]);
});

describe.each(Object.entries(ENTRY_POINTS))('in %s', (entry, path) => {
  /** A statement, and the comment after it that gives its value. */
  const CLAIM = /^(.*);\s+\/\/ (.*)$/gm;

  test('each value has an example that is true', () => {
    const blocks = PUBLIC_VALUES[entry].map((name) => {
      const symbol = original(exportsOf(path).find((each) => each.name === name));
      const example = ts.displayPartsToString(symbol.getJsDocTags().find((tag) => tag.name === 'example')?.text);
      expect([name, example]).toEqual([name, expect.stringMatching(new RegExp(CLAIM))]);
      return `{ ${example.replace(CLAIM, 'assert.deepStrictEqual($1, $2);')} }`;
    });
    const program = `import assert from 'node:assert';
      import { ${PUBLIC_VALUES[entry].join()} } from '${entry}';
      ${blocks.join('\n')}`;
    const args = ['--input-type', 'module', '--eval', program];
    expect(spawnSync(process.execPath, args, { cwd: ROOT, encoding: 'utf8', timeout: 60_000 })).toMatchObject({
      stderr: '',
      status: 0,
    });
  });
});
