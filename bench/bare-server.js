// A bare server in a process of its own. It is told what to be, and answers with its port.
const { createServer } = require('node:http');
const { Pool } = require('undici');

const LISTENERS = {
  /** One reply to every request. */
  constant({ headers, body }) {
    return (_request, response) => response.writeHead(200, headers).end(body);
  },

  /** The same, written at the end of the event loop's turn, as the bridge writes its replies. */
  deferred({ headers, body }) {
    const waiting = [];
    const flush = () => waiting.splice(0).forEach((response) => response.writeHead(200, headers).end(body));
    return (_request, response) => waiting.push(response) === 1 && setImmediate(flush);
  },

  /** A proxy for requests with no body, which checks nothing and logs nothing. */
  proxy({ origin }) {
    const pool = new Pool(origin);
    return ({ method, url: path, headers }, response) => {
      delete headers.host;
      delete headers.connection;
      const begin = (reply) => response.writeHead(reply.statusCode, reply.headers);
      pool.stream({ method, path, headers }, begin, (error) => error && response.destroy());
    };
  },
};

process.once('message', ({ kind, ...settings }) => {
  const server = createServer(LISTENERS[kind](settings));
  server.listen(0, '127.0.0.1', () => process.send(server.address().port));
  process.on('disconnect', () => process.exit());
});
