const { startBridge } = require('../coap.js');

exports.run = async (bench) => {
  const { fetch, fetchOverDtls } = await startBridge(bench, { hasDtls: true });
  await bench.compare('FETCH of 10 names over an open DTLS session against a plain one', {
    subject: fetchOverDtls,
    baseline: fetch,
    atLeast: 0.6,
    clients: 16,
  });
};
