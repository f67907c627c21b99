// The tests' stand-in CSE, which is TypeScript and expects Jest around it.
const { existsSync, readFileSync } = require('node:fs');
const Module = require('node:module');
const { dirname, join } = require('node:path');
const { transpileModule } = require('typescript');
const { atEnd } = require('./cleanup.js');

globalThis.afterEach = atEnd;
Module._extensions['.ts'] = (module, file) => {
  const typescript = (path) => path.replace(/\.js$/, '.ts');
  const source = readFileSync(file, 'utf8').replace(/(?<=from ')\.[^']+/g, (path) =>
    existsSync(join(dirname(file), typescript(path))) ? typescript(path) : path,
  );
  const compilerOptions = { module: 'commonjs', target: 'es2023' };
  module._compile(transpileModule(source, { compilerOptions }).outputText, file);
};
const { buildSite } = require('../../test/support/cse-site.ts');
const { startCse } = require('../../test/support/stand-in-cse/index.ts');

/** A stand-in with an application's resources in it. It keeps no list of its requests. */
async function startSite() {
  const cse = await startCse();
  cse.hook((_request, proceed) => ((cse.requests.length = 0), proceed()));
  return { cse, site: await buildSite(cse.url, 'CAdmin') };
}

module.exports = { startSite };
