import { startBridge } from '../../support/bridge.js';
import { demoWith, valueOf } from '../support.js';
import { cardOf, openExplorer, press, shows } from './page.js';

async function start({ access = undefined, ...options } = {}) {
  const bridge = await startBridge(demoWith([], { access }));
  const page = await openExplorer(bridge.urls.http, '#translate', options);
  return { bridge, page, paste: (text) => page.getByLabel('Request', { exact: true }).fill(text) };
}

test.each([
  ['Partial retrieve', '"n":"con"', '"vs":"22.5"', '"con": "22.5"'],
  ['Group fan-out', 'office/temperature/la/', '"vs":"19.5"', '"con": "19.5"'],
  ['JSON primitive', '"n":"api"', '"vs":"Nkitchen"', '"api": "Nkitchen"'],
  ['XML primitive', '"n":"lbl"', '"vs":"cnt-example"', '<ri>cnt-example</ri>'],
  ['OCF batch retrieve', 'room/humidity/', '"v":40', '"humidity": 40'],
])('the example "%s" stands beside its pack, its records and its reply', async (example, pack, records, reply) => {
  const { page } = await start();
  await press(page, example);
  await shows(cardOf(page, 'Fetch Pack'), pack);
  await shows(cardOf(page, 'Matched records'), records);
  await shows(cardOf(page, 'Reply'), reply);
});

test.each([
  ['HTTP update', 'building/kitchen/lamp/state', '200 · RSC 2004'],
  ['OCF batch update', 'room/light/value', '200 OK'],
])('the example "%s" changes nothing until it is sent', async (example, name, status) => {
  const { bridge, page } = await start();
  await press(page, example);
  await shows(cardOf(page, 'Patch Pack'), '"vb":true');
  await shows(cardOf(page, 'Matched records, before the write'), '"vb":false');
  expect(await valueOf(bridge, name)).toBe(false);
  await press(page, 'Send');
  await shows(cardOf(page, 'Reply'), status);
  expect(await valueOf(bridge, name)).toBe(true);
});

test('a reply has its size, and its 64-bit integers exact', async () => {
  const { bridge, page, paste } = await start();
  await bridge.patch('/d', '[{"n":"d/big","v":-9223372036854775807}]');
  await paste('/d?atrl=big');
  await shows(cardOf(page, 'Reply'), '"big": -9223372036854775807');
  await shows(cardOf(page, 'Reply'), `2000${(await bridge.send('/d?atrl=big')).bytes.length} B`);
});

test('text that is no request gets the cause, and takes the last Send button away', async () => {
  const { page, paste } = await start({ expected: /400/ });
  await press(page, 'HTTP update');
  await page.getByRole('button', { name: 'Send' }).waitFor();
  await paste('{"op": 3,');
  await shows(page.getByRole('alert'), 'not valid JSON');
  expect(await page.getByRole('button', { name: 'Send' }).count()).toBe(0);
});

test('the originator in a request decides what it matches', async () => {
  const { page, paste } = await start({
    access: (_action, _name, { originator }) => originator === 'Cboss',
    expected: /403/,
  });
  await paste('/building/office?atrl=api');
  await shows(cardOf(page, 'Reply'), 'RSC 4103');
  await shows(cardOf(page, 'Matched records'), 'may be read');
  await paste('GET /building/office?atrl=api\nX-M2M-Origin: Cboss');
  await shows(cardOf(page, 'Matched records'), 'Noffice');
  await shows(cardOf(page, 'Reply'), 'Noffice');
});

test('a command can be copied', async () => {
  const { bridge, page } = await start({ permissions: ['clipboard-read', 'clipboard-write'] });
  await press(page, 'OCF batch retrieve');
  await press(page, 'Copy the coap-client command');
  await shows(cardOf(page, 'coap-client'), 'Copied');
  expect(await page.evaluate('navigator.clipboard.readText()')).toContain(`'${bridge.urls.coap}/room?if=oic.if.b'`);
});
