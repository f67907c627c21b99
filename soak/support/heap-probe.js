// Loaded into a bridge's process, where it answers each message with the memory in use after a full collection.
const { heapKB } = require('./heap.js');

process.on('message', () => void heapKB().then((kB) => process.send(kB)));
process.channel.unref();
