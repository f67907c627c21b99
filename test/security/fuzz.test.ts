import { cleanUp } from '../../soak/support/cleanup.js';
import { fuzzBridges } from '../../soak/support/fuzz/bridges.js';
import { fuzzParsers } from '../../soak/support/fuzz/parsers.js';
import { createBridge } from '../../src/index.js';
import { closeAfterTest } from '../support/cleanup.js';
import { buildSite } from '../support/cse-site.js';
import { startCse } from '../support/stand-in-cse/index.js';

const SEED = 8790;

test('each parser takes some generated inputs and refuses others, and throws nothing but a BridgeError', () => {
  const parsers = ['senml', 'primitive', 'query', 'batch', 'coap', 'oscore'];
  expect(Object.keys(fuzzParsers(3000, SEED)).sort()).toEqual(
    parsers.flatMap((name) => [`${name} refused`, `${name} taken`]).sort(),
  );
});

test('a bridge answers each generated request with no internal error, and a refusal changes nothing', async () => {
  const cse = await startCse();
  const site = await buildSite(cse.url, 'CAdmin');
  closeAfterTest({ close: cleanUp });
  expect(Object.keys(await fuzzBridges(450, SEED, { createBridge, cse, site }))).toEqual(
    expect.arrayContaining(['http 2xx', 'http 4xx', 'coap 2.xx', 'coap 4.xx']),
  );
});
