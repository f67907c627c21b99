const js = require('@eslint/js');
const { defineConfig } = require('eslint/config');
const { createTypeScriptImportResolver } = require('eslint-import-resolver-typescript');
const { importX } = require('eslint-plugin-import-x');
const globals = require('globals');
const ts = require('typescript-eslint');

/** Each folder of `src/`, and the others that it may import. Those of WIRING may import any. */
const LAYERS = {
  base: [],
  formats: ['base'],
  coap: ['base'],
  senml: ['base', 'formats'],
  engine: ['base', 'formats', 'senml'],
  translators: ['base', 'formats', 'senml'],
  stores: ['base', 'formats', 'senml', 'engine'],
  transactions: ['base', 'formats', 'senml', 'engine', 'stores'],
  trees: ['base', 'formats', 'coap', 'senml', 'engine', 'translators', 'stores', 'transactions'],
  access: ['base', 'formats', 'senml', 'engine', 'translators'],
  services: ['base', 'formats', 'senml', 'engine', 'translators', 'access'],
  transports: ['base', 'formats', 'coap', 'senml', 'translators', 'services'],
};
const WIRING = ['assembly', 'monitor', 'cli', 'config', 'bridge', 'index'];
/** These see the trees only through the interfaces of `trees/mount.ts`. */
const MOUNT_USERS = ['access', 'services', 'transports'];
const PURE = ['formats', 'senml', 'engine', 'translators'];

function layerRule([layer, allowed]) {
  const forbidden = [...Object.keys(LAYERS), ...WIRING].filter((other) => other !== layer && !allowed.includes(other));
  const patterns = [
    {
      regex: `^(\\.\\./)+(?!${MOUNT_USERS.includes(layer) ? 'trees/mount\\.js' : '$'})(${forbidden.join('|')})(/|\\.js$)`,
      message: `${layer}/ may import only: ${allowed.join(', ') || 'nothing'}.`,
    },
  ];
  if (PURE.includes(layer)) {
    patterns.push({
      regex: '^(node:(fs|net|https?|dgram)|undici|express|coap|lmdb|pg)',
      message: `${layer}/ does no I/O.`,
    });
  }
  return { files: [`src/${layer}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

module.exports = defineConfig(
  { ignores: ['dist', 'coverage'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: 'error' } },
  { files: ['**/*.js'], languageOptions: { sourceType: 'commonjs' } },
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.strictTypeChecked, ts.configs.stylisticTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { 'import-x': importX },
    settings: { 'import-x/extensions': ['.ts'], 'import-x/resolver-next': [createTypeScriptImportResolver()] },
    rules: {
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-confusing-void-expression': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
  { files: ['test/**/*.ts'], extends: [ts.configs.recommended], languageOptions: { globals: globals.jest } },
  {
    files: ['src/explorer/**/*.ts'],
    rules: {
      'no-restricted-properties': [
        'error',
        ...['innerHTML', 'outerHTML', 'insertAdjacentHTML'].map((property) => ({ property, message: 'Data is text.' })),
      ],
      'no-restricted-imports': [
        'error',
        { patterns: [{ regex: '^(?!\\./)', allowTypeImports: true, message: 'A browser loads only this folder.' }] },
      ],
    },
  },
  Object.entries(LAYERS).map(layerRule),
);
