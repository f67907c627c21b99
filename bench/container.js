const { startBare } = require('./bare.js');
const { repeatedGet } = require('./wire.js');

const STAMP = '20260101T120000';
const PARTIAL = { 'm2m:cnt': { lbl: ['unit:Cel', 'sensor'], mni: 10 } };
const CONTAINER = {
  rn: 'temp',
  ty: 3,
  ri: 'cnt1',
  pi: 'Cbench',
  ct: STAMP,
  lt: STAMP,
  st: 3,
  cni: 3,
  cbs: 12,
  ...PARTIAL['m2m:cnt'],
};
const HEADERS = { 'X-M2M-Origin': 'Cbench', 'X-M2M-RI': 'r1', 'X-M2M-RVI': '3', Accept: 'application/json' };

/** So many that no name is still remembered when its turn comes again. */
const NAMES = Array.from({ length: 5000 }, (_, index) => `c${index}`);
const PATHS = NAMES.map((name) => `/cse-in/dev1/${name}`);

/** An operation that retrieves two attributes of a container from a bridge, or of each of some containers in turn. */
function partialRetrieve(bench, { origin }, path = '/cse-in/dev1/temp', headers = HEADERS) {
  const targets = [path].flat().map((each) => `${each}?atrl=lbl+mni`);
  return repeatedGet(bench, origin, targets, headers, PARTIAL);
}

/** An operation that retrieves the whole container of `startConstantCse`, at each of `PATHS` in turn. */
function fullRetrieve(bench, { origin }) {
  return repeatedGet(bench, origin, PATHS, HEADERS, { 'm2m:cnt': CONTAINER });
}

/** A bridge that has the container in its store, under each of some names. */
function serveStored(bench, names = ['temp']) {
  const containers = names.map((rn) => ({ ...CONTAINER, rn, ri: `id-${rn}` }));
  const tree = { 'm2m:cb': { rn: 'cse-in', 'm2m:ae': [{ rn: 'dev1', 'm2m:cnt': containers }] } };
  return bench.serve('--load', bench.jsonFile(tree));
}

/** The origin of a CSE that costs next to nothing, as it has the same content for every request. */
function startConstantCse(bench, content = { 'm2m:cnt': CONTAINER }) {
  const body = JSON.stringify(content);
  return startBare(
    bench,
    { 'X-M2M-RSC': 2000, 'Content-Type': 'application/json', 'Content-Length': body.length },
    body,
  );
}

function serveCached(bench, cse) {
  return bench.serve('--config', bench.jsonFile({ cse, cache: { maxAgeMs: 3_600_000 } }));
}

/** Creates the container on a real CSE. `full` retrieves all of it there, and `partial` two attributes from a bridge. */
async function realContainer(bench, { cse, ae, headers, create }, rn = 'temp') {
  const [path, own] = [`${ae}/${rn}`, headers()];
  await create(ae, 3, { 'm2m:cnt': { rn, ...PARTIAL['m2m:cnt'] } });
  const full = await repeatedGet(bench, cse.origin, path, own, await cse('GET', path, own));
  return { full, partial: (bridge) => partialRetrieve(bench, bridge, path, own) };
}

module.exports = {
  fullRetrieve,
  NAMES,
  PARTIAL,
  partialRetrieve,
  PATHS,
  realContainer,
  serveCached,
  serveStored,
  startConstantCse,
};
