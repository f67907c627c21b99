// Translates an `atrl` query to a Fetch Pack, runs the pack, and translates the result back. There is no server.
import { Engine, MemoryTree } from 'onem2m-senml-bridge/engine';
import { fromRequestTarget, recordsToResource, resourceToRecords, toFetchPack } from 'onem2m-senml-bridge/onem2m';

const pack = toFetchPack(fromRequestTarget('/cse-in/temp?atrl=rn+mni'));
console.log(JSON.stringify(pack));
// [{"bn":"cse-in/temp/","n":"rn"},{"n":"mni"}]

const container = { 'm2m:cnt': { rn: 'temp', ty: 3, lbl: ['Cel'], mni: 10 } };
const engine = new Engine(new MemoryTree(resourceToRecords('cse-in/temp', container)));
const records = await engine.fetch('/cse-in/temp', pack);
console.log(JSON.stringify(records));
// [{"n":"cse-in/temp/rn","vs":"temp"},{"n":"cse-in/temp/mni","v":10}]

console.log(JSON.stringify(recordsToResource('cse-in/temp', records, 'm2m:cnt')));
// {"m2m:cnt":{"rn":"temp","mni":10}}
