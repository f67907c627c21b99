const { availableParallelism } = require('node:os');

const common = {
  // tsc checks the source; tests are only transpiled.
  transform: { '\\.ts$': ['@swc/jest', { jsc: { parser: { syntax: 'typescript' }, target: 'es2023' } }] },
  moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1' },
  roots: ['<rootDir>/src', '<rootDir>/test'],
};

module.exports = {
  // Only a test that hangs should reach this, however busy the machine is.
  testTimeout: 180_000,
  // Many tests wait for timers, a database or a command, so it takes more workers than cores to keep the cores busy.
  maxWorkers: availableParallelism() + 2,
  projects: [
    {
      ...common,
      displayName: 'unit',
      testEnvironment: '<rootDir>/test/support/jest/environment.js',
      runtime: '<rootDir>/test/support/jest/runtime.js',
      testMatch: ['**/*.test.ts'],
      testPathIgnorePatterns: ['/test/explorer/browser/', '/test/interop/', '/test/package/installed/'],
    },
    { ...common, displayName: 'interop', testMatch: ['**/test/interop/**/*.test.ts'] },
    { ...common, displayName: 'package', testMatch: ['**/test/package/installed/*.test.ts'] },
    { ...common, displayName: 'browser', testMatch: ['**/test/explorer/browser/*.test.ts'] },
  ],
};
