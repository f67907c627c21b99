// SIGKILL under concurrent patches, on LMDB: no acknowledged patch is lost, and none is half applied.
const { tempDirectory } = require('../support/cleanup.js');
const { killRepeatedly, settings } = require('../support/kills.js');

module.exports = { settings, run: (given) => killRepeatedly(tempDirectory(), given) };
