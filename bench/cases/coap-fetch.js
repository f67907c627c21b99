const { startBridge, startStockServer } = require('../coap.js');

exports.run = async (bench) => {
  const bridge = await startBridge(bench);
  const stock = await startStockServer(bench, bridge.reply);
  await bench.compare('FETCH of 10 names against a constant reply from the stock server', {
    subject: bridge.fetch,
    baseline: stock.fetch,
    atLeast: 0.6,
    clients: 16,
  });
};
