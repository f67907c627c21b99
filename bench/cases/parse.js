const assert = require('node:assert/strict');
const { decodePack, resolvePack } = require('onem2m-senml-bridge/senml');

const VALUES = [
  (i) => ({ u: 'Cel', v: i / 8 }),
  (i) => ({ vs: `state ${i}` }),
  (i) => ({ vb: i % 2 === 0 }),
  (i) => ({ v: i }),
];

/** Ten timed Records of mixed types for each device, under a base name. */
function packText(count) {
  const base = (i) => (i % 10 === 0 ? { bn: `site/floor1/device${i / 10}/`, bt: 1_700_000_000 + i } : {});
  return JSON.stringify(
    Array.from({ length: count }, (_, i) => ({ ...base(i), n: `sensor${i % 10}`, t: i % 10, ...VALUES[i % 4](i) })),
  );
}

function resolving(count) {
  const bytes = Buffer.from(packText(count));
  const last = `site/floor1/device${count / 10 - 1}/sensor9`;
  return () => assert.equal(resolvePack(decodePack(bytes))[count - 1].n, last);
}

exports.run = async (bench) => {
  const [text, small] = [packText(10_000), resolving(10_000)];
  await bench.compare('parsing, validating and resolving 10,000 Records against JSON.parse', {
    subject: small,
    baseline: () => assert.equal(JSON.parse(text).length, 10_000),
    atLeast: 1 / 3,
  });
  await bench.compare('100,000 Records against 10,000, ten times', {
    subject: resolving(100_000),
    baseline: () => Array.from({ length: 10 }, small),
    atLeast: 10 / 12,
  });
};
