const { startBridge } = require('../coap.js');

const REQUESTS = 200_000;
const SAMPLES = 8;
const CLIENTS = 16;
const MOST_MB = 150;
/** Level means that the second half of the requests adds no more than this share. */
const MOST_GROWTH = 0.1;

exports.run = async (bench) => {
  const { fetch, memory } = await startBridge(bench);
  const sizes = [];
  for (let sample = 0; sample < SAMPLES; sample++) {
    let left = REQUESTS / SAMPLES;
    const client = async () => {
      while (left-- > 0) await fetch();
    };
    await Promise.all(Array.from({ length: CLIENTS }, client));
    const { heapUsed, arrayBuffers } = await memory();
    sizes.push((heapUsed + arrayBuffers) / 1e6);
  }
  const isMet = Math.max(...sizes) < MOST_MB && sizes.at(-1) <= sizes[SAMPLES / 2 - 1] * (1 + MOST_GROWTH);
  const title = `heap and buffers after each ${REQUESTS / SAMPLES} requests`;
  console.log(
    `  ${title}: ${sizes.map(Math.round).join(', ')} MB, target level under ${MOST_MB}: ${isMet ? 'met' : 'missed'}`,
  );
};
