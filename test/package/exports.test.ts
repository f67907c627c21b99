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
