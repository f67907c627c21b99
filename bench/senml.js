const HEADERS = { 'Content-Type': 'application/senml-etch+json' };
const BATCH = 20_000;

/** Fetch and Patch on a bridge of its own that holds `recordAt(0)` to `recordAt(size - 1)`. */
async function filledStore(bench, size, recordAt) {
  const send = await bench.serve();
  const patch = (pack) => send('PATCH', '/', HEADERS, pack);
  for (let first = 0; first < size; first += BATCH) {
    await patch(Array.from({ length: Math.min(BATCH, size - first) }, (_, index) => recordAt(first + index)));
  }
  return { size, patch, fetch: (pack) => send('POST', '/', HEADERS, pack) };
}

module.exports = { filledStore };
