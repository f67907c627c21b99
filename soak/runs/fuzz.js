// Generated and mutated inputs, for the parsers and for whole bridges: no crash, hang or internal error.
const { createBridge } = require('../../dist/index.js');
const { startSite } = require('../support/cse.js');
const { fuzzBridges } = require('../support/fuzz/bridges.js');
const { fuzzParsers } = require('../support/fuzz/parsers.js');

const settings = { inputs: 1_000_000, requests: 40_000, seed: 8790, minutes: 20 };

async function run({ inputs, requests, seed }) {
  return {
    parsers: fuzzParsers(inputs, seed),
    bridges: await fuzzBridges(requests, seed, { createBridge, ...(await startSite()) }),
  };
}

module.exports = { settings, run };
