import { once } from 'node:events';
import express from 'express';
import { createBridge } from '../../../src/index.js';
import { valueToRecord } from '../../../src/senml/index.js';
import { openBridge, startBridge } from '../../support/bridge.js';
import { closeAfterTest, tempFile } from '../../support/cleanup.js';
import { startLive } from '../../support/cse-live.js';
import { eventually } from '../../support/live.js';
import { demoWith, valueOf } from '../support.js';
import { cardOf, edit, itemOf, openExplorer, PHONE, press, rowOf, shows, signIn } from './page.js';

const T = 1_800_000_000;
const saved = (page, name) => shows(page.locator('#announcer'), `${name} saved`);

async function start(hash, records = [], { access = undefined, ...options } = {}) {
  const bridge = await startBridge(demoWith(records, { access }));
  return { bridge, page: await openExplorer(bridge.urls.http, hash, options) };
}

describe('browsing', () => {
  test('leads down the tree to values, with lists decoded, and back', async () => {
    const { page } = await start('');
    for (const name of ['building', 'kitchen', 'temperature']) await itemOf(page, name).click();
    await shows(rowOf(page, 'mni'), '10');
    expect(await rowOf(page, 'lbl').getByRole('listitem').allTextContents()).toEqual(['unit:Cel', 'sensor']);
    await page.goBack();
    await shows(rowOf(page, 'api'), 'Nkitchen');
  });

  test("shows a collection's members, live", async () => {
    const { bridge, page } = await start('#/room');
    await shows(cardOf(page, '/room/humidity'), '40');
    await bridge.patch('/room', [{ n: 'room/humidity/humidity', v: 57 }]);
    await shows(cardOf(page, '/room/humidity'), '57');
  });

  test('says so when there is nothing, or no such resource', async () => {
    const page = await openExplorer((await startBridge()).urls.http, '', { expected: /404/ });
    await shows(page.getByRole('tree'), 'Nothing to list');
    await page.getByLabel('Go to a path').fill('/../no/such');
    await page.keyboard.press('Enter');
    await shows(page.getByRole('alert'), 'there is no resource "/no/such"');
  });

  test('shows stored markup as text', async () => {
    const markup = '<img src=x onerror=alert(1)></td><script>alert(2)</script>';
    const records = [
      { n: 'd/a', vs: markup, u: markup },
      valueToRecord('d/b', [markup]),
      valueToRecord('d/c', { [markup]: 1 }),
    ];
    const { page } = await start('#/d', [...records, { n: 'd/h', t: T, vs: markup }, { n: 'd/:3Cb:3E/x', v: 1 }]);
    for (const name of ['a', 'b', 'c', 'h']) await shows(rowOf(page, name), markup);
    await itemOf(page, '<b>').waitFor();
    await page.getByRole('link', { name: 'Translate' }).click();
    await page.getByLabel('Request', { exact: true }).fill('/d?atrl=a');
    await shows(cardOf(page, 'Reply'), markup);
    expect(await page.locator(':is(main, aside) :is(img, script, b)').count()).toBe(0);
  });

  test('keeps its values through an outage, and then follows again', async () => {
    const first = await openBridge(demoWith([{ n: 'd/a', v: 1 }]));
    const page = await openExplorer(first.urls.http, '#/d', { expected: /net::ERR/ });
    await shows(rowOf(page, 'a'), '1');
    await first.close();
    await shows(page.getByRole('status'), /Reconnecting|Polling/);
    await shows(rowOf(page, 'a'), '1');
    await startBridge(demoWith([{ n: 'd/a', v: 2 }], { httpPort: Number(new URL(first.urls.http).port) }));
    await shows(rowOf(page, 'a'), '2');
  });

  test('polls a bridge that has no room for an observer', async () => {
    const bridge = await startBridge(demoWith([], { limits: { observers: 1 } }));
    await shows(rowOf(await openExplorer(bridge.urls.http, '#/room/light'), 'value'), 'false');
    const page = await openExplorer(bridge.urls.http, '#/room/light', { expected: /503/ });
    await shows(page.getByRole('status'), 'Polling');
    await bridge.patch('/room', [{ n: 'room/light/value', vb: true }]);
    await shows(rowOf(page, 'value'), 'true');
  });
});

describe('a history', () => {
  test('is read only as far as the chosen range, and never whole', async () => {
    const bridge = await startBridge();
    const times = Array.from({ length: 2500 }, (_, index) => -30 - 60 * index);
    await bridge.engine.append(
      '/d',
      times.map((t) => ({ n: 'h', t, v: Math.sin(t / 3000) })),
    );
    const page = await openExplorer(bridge.urls.http, '#/d');
    await shows(cardOf(page, 'History of h'), '100 records');
    await page.getByRole('combobox').selectOption('Last hour');
    await shows(cardOf(page, 'History of h'), '60 records');
    await page.getByRole('combobox').selectOption('Last 7 days');
    await shows(cardOf(page, 'History of h'), '2,000 records');
    await page.getByText('Only the latest 2,000 records').waitFor();
  });

  test('is plotted from numeric strings, grows live, and is read by the arrow keys', async () => {
    const { bridge, page } = await start(
      '#/d',
      ['20.5', 'n/a', '', '22.5'].map((vs, i) => ({ n: 'd/h', t: T + i, vs })),
    );
    await shows(cardOf(page, 'History of h'), '4 records, 2 not plotted');
    await bridge.patch('/d', [{ n: 'd/h', t: T + 9, v: 21 }]);
    await shows(cardOf(page, 'History of h'), '5 records');
    const plot = page.getByRole('slider');
    const heights = await plot
      .locator('circle:not(.cursor)')
      .evaluateAll((dots) => dots.map((dot) => dot.cy.baseVal.value));
    expect((heights[0] - heights[2]) / (heights[0] - heights[1])).toBeCloseTo(0.25);
    await plot.press('ArrowLeft');
    expect(await plot.getAttribute('aria-valuetext')).toBe('22.5 at 15 Jan 2027, 08:00:03');
  });

  test.each([[[5]], [[0, 0]], [[-1.7e308, 1.7e308]], [[0, 5e-324]], [[1e15, 1e15 + 0.125]]])(
    'of %j has a plot',
    async (values) => {
      const { page } = await start(
        '#/d',
        values.map((v, i) => ({ n: 'd/h', t: T + i, v })),
      );
      expect(await page.locator('.plot .line').getAttribute('d')).toMatch(/^M[\d. L]+$/);
    },
  );

  test("of a CSE's container follows its instances", async () => {
    const { bridge, site } = await startLive({ pollMs: 100 });
    const page = await openExplorer(bridge.urls.http);
    await signIn(page, site.originator);
    await page.goto(`${bridge.urls.http}/.bridge/#${site.ae}`);
    await itemOf(page, 'temp').click();
    await shows(cardOf(page, 'History of con'), '3 records');
    await site.add('30.5');
    await shows(cardOf(page, 'History of con'), '4 records');
  });

  test('that cannot be read leaves the cause, and the other values', async () => {
    const access = (_action, name) => !name.endsWith('/con');
    const { page } = await start('#/building/kitchen/temperature', [], { access, expected: /403/ });
    await shows(page.getByRole('alert'), 'Cannot follow the history');
    await shows(rowOf(page, 'mni'), '10');
  });
});

describe('an edit', () => {
  test('keeps the type and the unit', async () => {
    const list = (items) => valueToRecord('d/list', items);
    const changes = [
      [{ n: 'd/number', u: 'Cel', v: 1 }, '-2.5', { v: -2.5 }],
      [{ n: 'd/text', vs: '1' }, '22.5', { vs: '22.5' }],
      [{ n: 'd/bytes', vd: 'AA' }, 'fb ff', { vd: '-_8' }],
      [{ n: 'd/timed', t: T, v: 1 }, '2', { v: 2 }],
      [list(['a']), '["é", 9007199254740993]', list(['é', 9007199254740993n])],
    ];
    const { bridge, page } = await start(
      '#/d',
      changes.map(([record]) => record),
    );
    for (const [{ n }, text] of changes) {
      await edit(page, n.slice(2), text);
      await saved(page, n.slice(2));
    }
    expect(await bridge.engine.read('d')).toEqual(changes.map(([record, , change]) => ({ ...record, ...change })));
  });

  test('keeps a 64-bit integer exact', async () => {
    const { bridge, page } = await start('#/d', '[{"n":"d/big","v":9007199254740993}]');
    await shows(rowOf(page, 'big'), '9007199254740993');
    await edit(page, 'big', '18446744073709551615');
    await shows(rowOf(page, 'big').locator('.value'), '18446744073709551615');
    expect(String(await valueOf(bridge, 'd/big'))).toBe('18446744073709551615');
  });

  test.each([
    ['mni', 'ten', 'Enter a number'],
    ['lbl', '"a"', 'Enter a JSON list'],
    ['mni', '1.5', 'building/kitchen/temperature/mni'],
  ])('of %s to %s is refused beside the field', async (name, text, cause) => {
    const { page } = await start('#/building/kitchen/temperature', [], { expected: /status of 4/ });
    await edit(page, name, text);
    await shows(rowOf(page, name).getByRole('alert'), cause);
  });

  test("reaches a name with LwM2M's leading slash", async () => {
    const bridge = await startBridge(demoWith([{ n: '/3/0/9', v: 95 }], { dialect: 'lwm2m' }));
    const page = await openExplorer(bridge.urls.http, '#/3/0');
    await edit(page, '9', '80');
    await shows(cardOf(page, 'Values').locator('.value'), '80');
  });

  test('is not disturbed by an update', async () => {
    const { bridge, page } = await start('#/d', [{ n: 'd/a', v: 1 }]);
    await press(page, 'Edit a');
    await page.keyboard.type('4');
    await bridge.patch('/d', [
      { n: 'd/a', v: 2 },
      { n: 'd/b', v: 3 },
    ]);
    await shows(rowOf(page, 'b'), '3');
    await page.keyboard.type('2\n');
    await saved(page, 'a');
    expect(await valueOf(bridge, 'd/a')).toBe(42);
  });
});

test('the access rules decide what is listed, shown and written', async () => {
  let mayWrite = true;
  const access = (action, name, { originator }) =>
    originator === 'Cboss' || ((action === 'read' || mayWrite) && !/^building\/office\/|\/api$/.test(name));
  const { page } = await start('#/building/kitchen', [], { access, expected: /403/ });
  await page.getByRole('button', { name: 'Edit lbl' }).waitFor();
  mayWrite = false;
  await edit(page, 'lbl', '[]');
  await shows(page.getByRole('alert'), 'may not be written');
  await page.reload();
  await shows(rowOf(page, 'lbl'), 'labels');
  expect(await page.getByRole('button', { name: 'Edit' }).count()).toBe(0);
  await itemOf(page, 'kitchen').waitFor();
  expect(await page.locator('#browse').textContent()).not.toMatch(/office|Nkitchen/);

  await page.goto(page.url().replace('kitchen', 'office'));
  await shows(page.getByRole('alert'), 'Access denied');
  await signIn(page, 'Cboss');
  await shows(rowOf(page, 'api'), 'Noffice');
  await itemOf(page, 'office').waitFor();
  await signIn(page, 'Cguest');
  await shows(page.getByRole('alert'), 'Access denied');
  expect(await page.getByRole('tree').textContent()).not.toContain('office');
});

test("a principal's token opens the way to what its rules allow, and nothing else", async () => {
  const token = 'a-token-for-the-kitchen';
  const cook = { token: { file: tempFile(token) }, originator: 'Ccook', rules: { 'building/kitchen': 'read-write' } };
  const bridge = await startBridge(demoWith([], { principals: { cook } }));
  const page = await openExplorer(bridge.urls.http, '#/building/kitchen/lamp', { expected: /401|403/ });
  await shows(page.getByRole('alert'), 'Credentials needed');
  await signIn(page, '', token);
  await itemOf(page, 'lamp').waitFor();
  expect(await page.getByRole('treeitem').allTextContents()).toEqual(['building', 'kitchen', 'temperature', 'lamp']);
  await page.getByRole('link', { name: 'Translate' }).click();
  await page.getByRole('button', { name: 'HTTP update' }).waitFor();
  expect(await page.getByRole('button', { name: 'OCF' }).count()).toBe(0);
  await page.getByLabel('Request', { exact: true }).fill('[{"href":"/room/light","rep":{"value":true}}]');
  await shows(cardOf(page, 'Matched records, before the write'), 'may be read');
  await press(page, 'HTTP update');
  await press(page, 'Send');
  await shows(cardOf(page, 'Reply'), 'RSC 2004');
});

test('the keyboard alone browses, edits and translates', async () => {
  const { bridge, page } = await start('#/2001:db8::2');
  const keys = async (...names) => {
    for (const name of names) await page.keyboard.press(name);
  };
  const tabTo = async (locator, key = 'Tab') => {
    await locator.waitFor();
    for (let presses = 0; !(await locator.evaluate((element) => element.matches(':focus'))); presses++) {
      expect(presses).toBeLessThan(20);
      await keys(key);
    }
  };
  await tabTo(itemOf(page, '2001:db8::2'));
  await tabTo(itemOf(page, 'room'), 'ArrowDown');
  await keys('ArrowRight');
  await tabTo(itemOf(page, 'light'), 'ArrowDown');
  await keys('Enter');
  await tabTo(page.getByRole('button', { name: 'Edit value' }));
  await keys('Enter', 'Escape', 'Enter', 'ArrowUp', 'Enter');
  await saved(page, 'value');
  expect(await valueOf(bridge, 'room/light/value')).toBe(true);

  await tabTo(page.getByRole('link', { name: 'Translate' }), 'Shift+Tab');
  await keys('Enter');
  await tabTo(page.getByRole('button', { name: 'HTTP update' }));
  await keys('Enter');
  await tabTo(page.getByRole('button', { name: 'Send' }));
  await keys('Enter');
  await shows(cardOf(page, 'Reply'), 'RSC 2004');
});

test('a phone browses and translates by touch, with nothing wider than its screen', async () => {
  const { page } = await start(
    '',
    [{ n: `building/kitchen/temperature/${'n'.repeat(80)}`, vs: 'v'.repeat(300) }],
    PHONE,
  );
  const width = () => page.evaluate('document.documentElement.scrollWidth');
  for (const name of ['building', 'kitchen', 'temperature'])
    await page.getByLabel('Children').getByRole('link', { name, exact: true }).tap();
  await page.getByRole('button', { name: 'Edit lbl' }).tap();
  expect(await width()).toBe(PHONE.viewport.width);
  await page.getByRole('link', { name: 'Translate' }).tap();
  await page.getByRole('button', { name: 'XML primitive' }).tap();
  await shows(cardOf(page, 'Reply'), 'cnt-example');
  expect(await width()).toBe(PHONE.viewport.width);
});

test('a phone cuts no label of the bar short, and splits no number', async () => {
  const { page } = await start('#translate', [], PHONE);
  expect(await page.locator('#identity').evaluate((button) => button.scrollWidth - button.clientWidth)).toBe(0);
  await press(page, 'OCF batch update');
  const number = cardOf(page, 'Matched records, before the write').getByText('20.5', { exact: true });
  expect(await number.evaluate((span) => span.getClientRects().length)).toBe(1);
});

describe('under a prefix in Express', () => {
  async function mount() {
    const bridge = closeAfterTest(await createBridge(demoWith()));
    const seen = { streams: 0, authorizations: new Set() };
    const watch = ({ headers, path }, response, next) => {
      if (!/^\/\.bridge\/?[\w.-]*$/.test(path)) seen.authorizations.add(headers.authorization);
      if (headers.accept === 'text/event-stream') {
        seen.streams++;
        response.once('close', () => seen.streams--);
      }
      next();
    };
    const server = closeAfterTest(express().use('/iot', watch, bridge.middleware).listen(0, '127.0.0.1'));
    await once(server, 'listening');
    return { seen, base: `http://127.0.0.1:${server.address().port}/iot` };
  }

  test('everything works, and each request has the token, which only the session keeps', async () => {
    const { seen, base } = await mount();
    const page = await openExplorer(base, '#translate');
    await page.getByRole('button', { name: 'HTTP update' }).waitFor();
    seen.authorizations.clear();
    await signIn(page, '', 'secret');
    await page.reload();
    await page.getByLabel('Request', { exact: true }).fill(`${base}/building/kitchen?atrl=api`);
    await shows(cardOf(page, 'Reply'), 'Nkitchen');
    await shows(
      cardOf(page, 'curl'),
      `"Authorization: Bearer $SENML_BRIDGE_TOKEN" '${base}/building/kitchen?atrl=api'`,
    );
    await page.goto(`${base}/.bridge/#/room/heating`);
    await edit(page, 'temperature', '23.5');
    await shows(rowOf(page, 'temperature').locator('.value'), '23.5');
    expect([...seen.authorizations]).toEqual(['Bearer secret']);
    expect(await page.context().storageState()).toEqual({ cookies: [], origins: [] });
  });

  test('one stream is open for the resource in view, and none for a hidden tab', async () => {
    const { seen, base } = await mount();
    const page = await openExplorer(base);
    for (const name of ['room', 'light', 'heating', 'humidity', 'building', 'Cont1', 'kitchen', 'lamp']) {
      await itemOf(page, name).click();
      await shows(page.locator('.title'), new RegExp(`^${name}.*Live$`));
    }
    await eventually(() => expect(seen.streams).toBe(1));
    // A headless browser never hides a tab.
    await page.evaluate(`Object.defineProperty(document, 'hidden', { value: true });
      document.dispatchEvent(new Event('visibilitychange'))`);
    await eventually(() => expect(seen.streams).toBe(0));
  });
});
