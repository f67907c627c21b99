const { bareTwin } = require('../bare.js');
const { NAMES, partialRetrieve, PATHS, serveCached, serveStored, startConstantCse } = require('../container.js');

const CLIENTS = 16;
const SOURCES = {
  'the store': (bench, names) => serveStored(bench, names),
  'a warm cache': async (bench) => serveCached(bench, `${await startConstantCse(bench)}/cse-in`),
};
const BASELINES = { constant: 'bare node:http', deferred: 'node:http that writes at the end of the turn' };

/** A case that compares a partial retrieve from each source with one kind of bare server. */
function retrieveCase({ kind, isRepeated, atLeast }) {
  const run = async (bench) => {
    for (const [source, serve] of Object.entries(SOURCES)) {
      const bridge = await serve(bench, isRepeated ? undefined : NAMES);
      const subject = await partialRetrieve(bench, bridge, isRepeated ? undefined : PATHS);
      const what = isRepeated ? 'repeated partial retrieve' : 'partial retrieve of 5,000 resources in turn';
      await bench.compare(`${what} from ${source} against ${BASELINES[kind]}`, {
        subject,
        baseline: await bareTwin(bench, subject, kind),
        atLeast,
        clients: CLIENTS,
        isBare: true,
      });
    }
  };
  return { run };
}

exports.repeated = retrieveCase({ kind: 'constant', isRepeated: true, atLeast: 0.5 });
exports.deferred = retrieveCase({ kind: 'deferred', isRepeated: true });
exports.distinct = retrieveCase({ kind: 'constant', isRepeated: false });
