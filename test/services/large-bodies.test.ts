import { STEP_ITEMS } from '../../src/base/work.js';
import { startBridge } from '../support/bridge.js';
import { tempFile } from '../support/cleanup.js';
import { collection, light } from '../support/ocf.js';
import { application } from '../support/onem2m.js';

// Bodies that are large enough to be translated in slices.

const many = (itemAt) => Array.from({ length: 2 * STEP_ITEMS + 1 }, (_, index) => itemAt(index));

test('each item of a large batch applies or fails alone, and keeps its place', async () => {
  const hrefs = many((index) => `/light${index}`);
  const bridge = await startBridge({
    load: [tempFile([collection('/room', hrefs), ...hrefs.map((href) => light(href))])],
  });
  const send = (method, body) =>
    bridge.send('/room?if=oic.if.b', { method, body, headers: { 'Content-Type': 'application/json' } });
  const batchWith = (odd) => hrefs.map((href, index) => ({ href, rep: index === STEP_ITEMS ? odd : { on: true } }));

  expect(await send('POST', batchWith({ on: 'yes' }))).toMatchObject({ status: 400, json: batchWith({}) });
  expect((await send('GET')).json).toEqual(batchWith({ on: false }));
});

test('a partial retrieve of many children has them all, in their order', async () => {
  const instances = many((st) => ({ rn: `i${st}`, st, con: `${st}` }));
  const tree = { 'm2m:cb': { rn: 'cse-in', 'm2m:cnt': [{ rn: 'log', 'm2m:cin': instances }] } };
  const { urls } = await startBridge({ load: [tempFile(tree)] });
  const { json } = await application(urls.http, 'Cdev1').retrieve('/cse-in/log?rcn=4&atrl=con');
  expect(json).toEqual({ 'm2m:cnt': { 'm2m:cin': instances.map(({ con }) => ({ con })) } });
});

test('nothing applies of a large UPDATE whose last attribute is read-only', async () => {
  const tree = { 'm2m:cb': { rn: 'cse-in', 'cod:table': [{ rn: 'table', ty: 28, cnd: 'table' }] } };
  const client = application((await startBridge({ load: [tempFile(tree)] })).urls.http, 'Cdev1');
  const before = (await client.retrieve('/cse-in/table')).json;
  const values = Object.fromEntries(many((index) => [`a${index}`, index]));
  const { status, text } = await client.update('/cse-in/table', { 'cod:table': { ...values, ty: 28 } });
  expect([status, text]).toEqual([400, expect.stringContaining('table/ty')]);
  expect((await client.retrieve('/cse-in/table')).json).toEqual(before);
  expect((await client.update('/cse-in/table', { 'cod:table': values })).json['cod:table']).toMatchObject(values);
});
