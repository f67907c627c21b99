// SIGKILL under concurrent patches, on PostgreSQL: no acknowledged patch is lost, and none is half applied.
const { startCluster } = require('../support/cluster.js');
const { killRepeatedly, settings } = require('../support/kills.js');

module.exports = { settings, run: async (given) => killRepeatedly((await startCluster()).url, given) };
