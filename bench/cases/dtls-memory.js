const { startBridge } = require('../coap.js');

const HANDSHAKES = 10_000;
const SAMPLES = 8;
const CLIENTS = 8;
/** The clients keep twice as many sessions open, so that the server has to push the old ones out. */
const SESSIONS = 250;
/** Level means that the second half of the handshakes adds no more than this share. */
const MOST_GROWTH = 0.1;

// OpenSSL's memory shows only in the resident size.
exports.run = async (bench) => {
  const { fetchInNewSession, memory } = await startBridge(bench, { hasDtls: true, limits: { dtlsSessions: SESSIONS } });
  const open = [];
  bench.defer(() => open.forEach((session) => session.close()));
  const sizes = [];
  for (let sample = 0; sample < SAMPLES; sample++) {
    let left = HANDSHAKES / SAMPLES;
    const client = async () => {
      while (left-- > 0) if (open.push(await fetchInNewSession()) > 2 * SESSIONS) open.shift().close();
    };
    await Promise.all(Array.from({ length: CLIENTS }, client));
    sizes.push((await memory()).rss / 1e6);
  }
  bench.report(
    `resident size after each ${HANDSHAKES / SAMPLES} handshakes`,
    `${sizes.map(Math.round).join(', ')} MB`,
    'level',
    sizes.at(-1) <= sizes[SAMPLES / 2 - 1] * (1 + MOST_GROWTH),
  );
};
