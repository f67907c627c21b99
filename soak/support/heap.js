const { setImmediate: nextTurn } = require('node:timers/promises');
const { getHeapSpaceStatistics, setFlagsFromString } = require('node:v8');
const { runInNewContext } = require('node:vm');

/** This process's objects and buffers after a full collection. Compiled code comes and goes, and is left out. */
async function heapKB() {
  setFlagsFromString('--expose-gc');
  globalThis.gc ??= runInNewContext('gc');
  // Buffers are freed after the collection that finds them dead.
  for (let round = 0; round < 2; round++) await nextTurn(globalThis.gc());
  const spaces = getHeapSpaceStatistics().filter(({ space_name: name }) => !name.startsWith('code'));
  const bytes = spaces.reduce((sum, { space_used_size: used }) => sum + used, process.memoryUsage().arrayBuffers);
  return Math.round(bytes / 1000);
}

/** The least-squares slope of samples at equal steps, for each step, and its standard error. */
function slopeOf(samples) {
  const sum = (term) => samples.reduce((total, y, x) => total + term(x, y), 0);
  const [meanX, meanY] = [(samples.length - 1) / 2, sum((_, y) => y) / samples.length];
  const spread = sum((x) => (x - meanX) ** 2);
  const slope = sum((x, y) => (x - meanX) * (y - meanY)) / spread;
  const residue = sum((x, y) => (y - meanY - slope * (x - meanX)) ** 2);
  return { slope, error: Math.sqrt(residue / (samples.length - 2) / spread) };
}

module.exports = { heapKB, slopeOf };
