// Gives a CSE that is built on the `coap` package partial retrieve and SenML, from one function over its resources.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import coap from 'coap';
import { createBridge } from 'onem2m-senml-bridge';
import { simpleTree } from 'onem2m-senml-bridge/engine';
import { resourceToRecords } from 'onem2m-senml-bridge/onem2m';

const resources = new Map([['cse-in/temp', { 'm2m:cnt': { rn: 'temp', ty: 3, lbl: ['Cel'], mni: 10 } }]]);

const tree = simpleTree({ read: (path) => (resources.has(path) ? resourceToRecords(path, resources.get(path)) : []) });
const bridge = await createBridge({ tree, cseBase: { rn: 'cse-in', csi: '/id-in' } });

const server = coap.createServer((request, response) =>
  bridge.coapListener(request, response, () => response.end(JSON.stringify(resources.get(request.url.slice(1))))),
);
const socket = createSocket('udp4').bind(0, '127.0.0.1');
await once(socket, 'listening');
server.listen(socket);

async function retrieve(target) {
  const [response] = await once(coap.request(`coap://127.0.0.1:${socket.address().port}${target}`).end(), 'response');
  return response.payload.toString();
}

// The bridge answers partial retrieves, and the CSE's own listener the rest.
console.log(await retrieve('/cse-in/temp?atrl=lbl+mni'));
// {"m2m:cnt":{"lbl":["Cel"],"mni":10}}
console.log(await retrieve('/cse-in/temp'));
// {"m2m:cnt":{"rn":"temp","ty":3,"lbl":["Cel"],"mni":10}}

await bridge.close();
server.close();
socket.close();
