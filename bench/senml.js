const HEADERS = { 'Content-Type': 'application/senml-etch+json' };
const BATCH = 20_000;

/** Fetch and Patch on a bridge of its own that holds `recordAt(0)` to `recordAt(size - 1)`. */
async function filledStore(bench, size, recordAt, args = []) {
  const send = await bench.serve(...args);
  const patch = (pack) => send('PATCH', '/', HEADERS, pack);
  for (let first = 0; first < size; first += BATCH) {
    await patch(Array.from({ length: Math.min(BATCH, size - first) }, (_, index) => recordAt(first + index)));
  }
  const get = (target) => send('GET', target, { Accept: 'application/senml+json' });
  return { size, patch, get, fetch: (pack) => send('POST', '/', HEADERS, pack) };
}

module.exports = { filledStore };
