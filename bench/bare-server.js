// Bare `node:http` in a process of its own. It is told one reply, answers with its port, and then sends only that.
const { createServer } = require('node:http');

process.once('message', ({ headers, body }) => {
  const server = createServer((_request, response) => response.writeHead(200, headers).end(body));
  server.listen(0, '127.0.0.1', () => process.send(server.address().port));
  process.on('disconnect', () => process.exit());
});
