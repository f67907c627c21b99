import { PUBLIC_VALUES } from '../public-values.js';

/** Imports every value by its name, and prints how many are functions. `statement` writes one module's import. */
export function importingAll(statement) {
  const modules = Object.entries(PUBLIC_VALUES).map(([entry, names], index) => ({ entry, names, suffix: index }));
  const locals = modules.flatMap(({ names, suffix }) => names.map((name) => name + suffix));
  const imports = modules.map(({ entry, names, suffix }) =>
    statement(entry, (separator) => names.map((name) => `${name}${separator}${name}${suffix}`).join()),
  );
  return `${imports.join('\n')}\nconsole.log([${locals.join()}].filter((each) => typeof each === 'function').length);`;
}

/** A program in TypeScript that uses each entry point, a store on disk and the HTTP server. */
export const CONSUMER = `
import { BridgeError, createBridge, type Urls } from 'onem2m-senml-bridge';
import { Engine, MemoryTree, simpleTree } from 'onem2m-senml-bridge/engine';
import { batchToRecords, recordsToBatch, recordsToRep, toPatchPack } from 'onem2m-senml-bridge/ocf';
import { fromRequestTarget, recordsToResource, resourceToRecords, toFetchPack } from 'onem2m-senml-bridge/onem2m';
import { compactPack, decodePack, recordToValue, resolvePack, type ResolvedRecord } from 'onem2m-senml-bridge/senml';

interface Container { mni: number; lbl?: readonly string[] }
interface Content { 'm2m:cnt': Container }
interface Item { href: string; rep: Container }
interface Reading { n: string; v: number; site: string }
const content: Content = { 'm2m:cnt': { mni: 1 } };
const batch: Item[] = [{ href: '/a', rep: content['m2m:cnt'] }];
const readings: Reading[] = [{ n: 'a', v: 1, site: 'b' }];
resourceToRecords('a', content);
batchToRecords(batch);
resolvePack(readings);
void (() => [new MemoryTree(readings), simpleTree({ read: () => readings }), compactPack(readings)]);
void (() => [recordsToResource('a', readings), recordsToBatch(readings), recordsToRep('a', readings)]);
void (() => readings.map((reading) => recordToValue(reading)));
// @ts-expect-error A tree's Record needs its name.
void (() => new MemoryTree([{ v: 1 }]));
// @ts-expect-error An item needs its href.
void (() => batchToRecords([{ rep: {} }]));

async function main(): Promise<void> {
  const engine = new Engine(new MemoryTree(resolvePack(decodePack('[{"n":"a/mni","v":0}]'))));
  await engine.patch('/', toPatchPack([{ href: '/a', rep: { mni: 1 } }]));
  const records: ResolvedRecord[] = await engine.fetch('/', toFetchPack(fromRequestTarget('/a?atrl=mni')));

  const bridge = await createBridge({ data: 'store', httpPort: 0, coapPort: 0 });
  const { http }: Urls = await bridge.listen();
  await bridge.engine.patch('/', records);
  const served = await (await fetch(http + '/a')).text();
  await bridge.close();

  // @ts-expect-error A port is a number, and the types know it.
  const error: unknown = await createBridge({ httpPort: 'x' }).catch((each: unknown) => each);
  console.log(served, error instanceof BridgeError);
}
void main();
`;

export const CONSUMER_OUTPUT = '[{"n":"a/mni","v":1}] true\n';
