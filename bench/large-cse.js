// A CSE that costs next to nothing, in a process of its own. Each path below `dev1` is a container, and `log` has a
// long history. It is told how long, and answers with its port.
const { createServer } = require('node:http');
const { json } = require('node:stream/consumers');

const FIRST_TIME = 1_700_000_000;
const stampOf = (index) => new Date((FIRST_TIME + index) * 1000).toISOString().replace(/[-:]|\..*/g, '');

process.once('message', ({ instances }) => {
  const common = (rn, ty, index = 0) => ({ rn, ty, ri: `id-${rn}`, pi: 'id-dev1', ct: stampOf(index), st: index });
  const instanceAt = (index) => ({ ...common(`i${index}`, 4, index), pi: 'id-log', con: `${index}` });
  const log = { ...common('log', 3), cni: instances };
  const children = Array.from({ length: instances }, (_, index) => instanceAt(index));
  const history = JSON.stringify({ 'm2m:cnt': { ...log, 'm2m:cin': children } });
  const containers = new Map([['log', log]]);

  async function contentFor(request) {
    const { pathname, searchParams } = new URL(request.url, 'http://localhost');
    const rn = pathname.split('/').at(-1);
    if (rn === 'cse-in') return { 'm2m:cb': { ...common(rn, 5), csi: '/id-in' } };
    if (!pathname.startsWith('/cse-in/dev1/')) return undefined;
    if (rn === 'la') return { 'm2m:cin': children.at(-1) };
    if (rn === 'log' && searchParams.has('rcn')) return history;
    if (request.method === 'POST')
      return { 'm2m:cin': { ...common('new', 4), pi: `id-${rn}`, ...(await json(request))['m2m:cin'] } };
    const container = containers.get(rn) ?? { ...common(rn, 3), cni: 0 };
    if (request.method === 'PUT') containers.set(rn, Object.assign(container, (await json(request))['m2m:cnt']));
    return { 'm2m:cnt': container };
  }

  const server = createServer(async (request, response) => {
    const content = await contentFor(request);
    const [status, rsc] = content
      ? ({ POST: [201, 2001], PUT: [200, 2004] }[request.method] ?? [200, 2000])
      : [404, 4004];
    response.writeHead(status, { 'X-M2M-RSC': rsc, 'Content-Type': 'application/json' });
    response.end(typeof content === 'string' ? content : JSON.stringify(content));
  });
  server.listen(0, '127.0.0.1', () => process.send(server.address().port));
  process.on('disconnect', () => process.exit());
});
