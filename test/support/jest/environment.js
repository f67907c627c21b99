const { constants, createContext } = require('node:vm');
const { ModernFakeTimers } = require('@jest/fake-timers');
const { ModuleMocker } = require('jest-mock');
const { installCommonGlobals } = require('jest-util');

/** The descriptions of the symbols under which Jest keeps a test file's state on the global object. */
const FILE_STATE = ['EVENT_HANDLERS', 'JEST_STATE_SYMBOL', 'TEST_TIMEOUT_SYMBOL', 'RETRY_TIMES'];

const sandbox = createSandbox();

/**
 * Like Jest's `node` environment, but with one sandbox for all the test files of a worker, so that `runtime.js` can
 * keep modules loaded. Mocks and fake timers still end with each file.
 */
module.exports = class WorkerEnvironment {
  global = sandbox;
  moduleMocker = new ModuleMocker(sandbox);

  constructor({ projectConfig }) {
    this.fakeTimersModern = new ModernFakeTimers({ config: projectConfig, global: sandbox });
  }

  async setup() {}

  async teardown() {
    this.fakeTimersModern.dispose();
    for (const key of Object.getOwnPropertySymbols(sandbox))
      if (FILE_STATE.includes(key.description)) delete sandbox[key];
  }

  exportConditions() {
    return ['node', 'node-addons'];
  }

  getVmContext() {
    return sandbox;
  }
};

function createSandbox() {
  // An ordinary global object. In Jest's own, each use of `Math` or `Object` is a call through C++ and a Proxy.
  const global = createContext(constants.DONT_CONTEXTIFY);
  for (const name of Object.getOwnPropertyNames(globalThis).filter((name) => !(name in global))) {
    // Node loads some globals when they are first read, and warns of others.
    const set = (value) => Object.defineProperty(global, name, { value, writable: true });
    Object.defineProperty(global, name, { configurable: true, get: () => set(globalThis[name])[name], set });
  }
  // Bytes from Node's own modules must be instances of the classes that the sandbox knows.
  Object.assign(global, { global, ArrayBuffer, Uint8Array });
  for (const name of ['dispose', 'asyncDispose']) global.Symbol[name] ??= Symbol[name];
  installCommonGlobals(global, {});
  return global;
}
