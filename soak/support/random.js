/** Numbers from 0 up to 1, the same for the same seed: a linear congruential generator modulo 2^32. */
function seeded(seed) {
  let state = seed;
  return () => (state = (Math.imul(state, 1664525) + 1013904223) >>> 0) / 2 ** 32;
}

module.exports = { seeded };
