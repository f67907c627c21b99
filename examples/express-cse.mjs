// Gives a CSE that is an Express application partial retrieve and SenML, from one function over its resources.
import { once } from 'node:events';
import express from 'express';
import { BridgeError, createBridge } from 'onem2m-senml-bridge';
import { simpleTree } from 'onem2m-senml-bridge/engine';
import { resourceToRecords } from 'onem2m-senml-bridge/onem2m';

const resources = new Map([['cse-in/temp', { 'm2m:cnt': { rn: 'temp', ty: 3, cr: 'Cdev1', lbl: ['Cel'], mni: 10 } }]]);

const tree = simpleTree({
  read(path, _depth, { originator }) {
    if (originator !== 'Cdev1') throw new BridgeError('denied', 'only Cdev1 may read');
    return resources.has(path) ? resourceToRecords(path, resources.get(path)) : [];
  },
});
const bridge = await createBridge({ tree, cseBase: { rn: 'cse-in', csi: '/id-in' } });

const app = express();
app.use(bridge.middleware);
app.get('/*path', (request, response) => response.json(resources.get(request.params.path.join('/'))));
const server = app.listen(0, '127.0.0.1');
await once(server, 'listening');

async function retrieve(target, originator) {
  const url = `http://127.0.0.1:${server.address().port}${target}`;
  return (await fetch(url, { headers: { 'X-M2M-Origin': originator } })).text();
}

// The bridge answers partial retrieves, and the application's own route the rest.
console.log(await retrieve('/cse-in/temp?atrl=lbl+mni', 'Cdev1'));
// {"m2m:cnt":{"lbl":["Cel"],"mni":10}}
console.log(await retrieve('/cse-in/temp?atrl=mni', 'Cother'));
// {"m2m:dbg":"only Cdev1 may read"}
console.log(await retrieve('/cse-in/temp', 'Cdev1'));
// {"m2m:cnt":{"rn":"temp","ty":3,"cr":"Cdev1","lbl":["Cel"],"mni":10}}

server.close();
await bridge.close();
