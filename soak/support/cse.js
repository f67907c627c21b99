// The tests' stand-ins for a CSE and a device, which are TypeScript and expect Jest around them.
const { existsSync, readFileSync } = require('node:fs');
const Module = require('node:module');
const { dirname, join } = require('node:path');
const { transpileModule } = require('typescript');
const { atEnd } = require('./cleanup.js');

globalThis.afterEach = atEnd;
Module._extensions['.ts'] = (module, file) => {
  const typescript = (path) => path.replace(/\.js$/, '.ts');
  const source = readFileSync(file, 'utf8').replace(/(?<=from ')\.[^']+/g, (path) => {
    if (path.includes('/src/')) return path.replace('/src/', '/dist/');
    return existsSync(join(dirname(file), typescript(path))) ? typescript(path) : path;
  });
  const compilerOptions = { module: 'commonjs', target: 'es2023' };
  module._compile(transpileModule(source, { compilerOptions }).outputText, file);
};
const { buildSite } = require('../../test/support/cse-site.ts');
const { DROP, refusal, startCse } = require('../../test/support/stand-in-cse/index.ts');
const { startDevice } = require('../../test/support/stand-in-device.ts');

/** A stand-in with an application's resources in it. It keeps no list of its requests. */
async function startSite() {
  const cse = await startCse();
  cse.hook((_request, proceed) => ((cse.requests.length = 0), proceed()));
  return { cse, site: await buildSite(cse.url, 'CAdmin') };
}

module.exports = { DROP, refusal, startDevice, startSite };
