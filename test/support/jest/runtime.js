const { dirname, join, resolve, sep } = require('node:path');
const { default: Runtime } = require('jest-runtime');

const SOURCE = join(__dirname, '../../../src') + sep;

/** Holds the modules that outlast a test file. Jest does not know of it, and so never tears it down. */
let lasting;

/**
 * Loads `src/`, the packages and Jest's own libraries once for each worker, and only `test/` anew for each test file.
 * Loading them takes longer than most files' tests do, and throws away the code that V8 has optimised.
 *
 * So a test must undo what it changes in those modules, and `jest.mock` has no effect on them.
 */
module.exports = class WorkerRuntime extends Runtime {
  #lasting;

  constructor(...args) {
    super(...args);
    const { watch, watchAll, collectCoverage } = args.at(-1);
    // Watching must see changed source, and coverage is counted by the runtime of each test file.
    if (!watch && !watchAll && !collectCoverage) this.#lasting = lasting ??= new Runtime(...args);
  }

  requireModuleOrMock(from, name) {
    const lasts = isPackage(name) ? name !== '@jest/globals' : resolve(dirname(from), name).startsWith(SOURCE);
    return this.#lasting && lasts
      ? this.#lasting.requireModuleOrMock(from, name)
      : super.requireModuleOrMock(from, name);
  }

  requireInternalModule(from, name) {
    if (name === 'node:async_hooks') return { AsyncLocalStorage: SerialStorage };
    if (this.#lasting && name && isPackage(name)) return this.#lasting.requireInternalModule(from, name);
    return super.requireInternalModule(from, name);
  }

  getSourceMaps() {
    const own = super.getSourceMaps();
    // Both fill after this call, as modules load.
    const get = (path) => own.get(path) ?? this.#lasting?.getSourceMaps().get(path);
    return { get, [Symbol.iterator]: () => own.entries() };
  }
};

/**
 * Jest keeps the running test in a new AsyncLocalStorage for each test file, and never disables one. Before Node 24,
 * each of them makes every promise slower. A variable does the same job for tests that run one at a time.
 */
class SerialStorage {
  #store;

  getStore() {
    return this.#store;
  }

  async run(store, callback) {
    const outer = this.#store;
    this.#store = store;
    try {
      return await callback();
    } finally {
      this.#store = outer;
    }
  }
}

const isPackage = (name) => !name.startsWith('.');
