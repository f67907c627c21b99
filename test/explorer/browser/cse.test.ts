import { startLive } from '../../support/cse-live.js';
import { startDevice } from '../../support/stand-in-device.js';
import { cardOf, itemOf, openExplorer, PHONE, press, rowOf, shows, signIn } from './page.js';

/** A CSE with a container `log` of 60 instances, and after it 60 containers. */
async function startBusy(below, options = {}) {
  const { bridge, site } = await startLive();
  const sixty = Array.from({ length: 60 }, (_, index) => String(index));
  await site.container('log', { mni: 100 }, sixty);
  for (const each of sixty) await site.container(`meter${each}`);
  const page = await openExplorer(bridge.urls.http, '', options);
  await signIn(page, site.originator);
  await page.goto(`${bridge.urls.http}/.bridge/#${site.ae}${below}`);
  return page;
}

async function expectOnScreen(page, locator) {
  const { y, height } = await locator.boundingBox();
  expect(y).toBeGreaterThan(0);
  expect(y + height).toBeLessThan(page.viewportSize().height);
}

test('the tree folds instances, and opens the fold by click or key', async () => {
  const page = await startBusy('/log');
  const fold = itemOf(page, '60 instances');
  await fold.waitFor();
  expect(await itemOf(page, 'v7').count()).toBe(0);
  await fold.click();
  await itemOf(page, 'v7').press('ArrowLeft');
  await page.keyboard.press('ArrowLeft');
  await itemOf(page, 'v7').waitFor({ state: 'detached' });
});

test('the tree scrolls to the selection, also inside a fold', async () => {
  const page = await startBusy('/log/v59');
  await shows(page.locator('.title'), 'contentInstance');
  await expectOnScreen(page, itemOf(page, 'v59'));
  await page.goto(page.url().replace('log/v59', 'meter59'));
  await shows(page.getByRole('treeitem', { selected: true }), 'meter59');
  await expectOnScreen(page, itemOf(page, 'meter59'));
});

test('the tree scrolls to the container of an address that it does not list', async () => {
  const page = await startBusy('/meter59/la', { expected: /404/ });
  await itemOf(page, 'meter59').and(page.locator(':not([aria-expanded])')).waitFor();
  await expectOnScreen(page, itemOf(page, 'meter59'));
});

test('the filter finds names and types, and ends with the choice of one', async () => {
  const page = await startBusy('');
  const filter = page.getByLabel('Filter');
  const found = async () => (await page.getByRole('treeitem').allTextContents()).slice(2);
  await itemOf(page, 'meter59').waitFor();
  await filter.fill('METER59');
  expect(await found()).toEqual(['meter59']);
  expect(await page.getByLabel('Children').getByRole('link').allTextContents()).toEqual(['meter59']);
  await filter.fill('no such');
  await shows(page.getByRole('tree'), 'Nothing that was listed matches');
  await filter.fill('group');
  expect(await found()).toEqual(['sensors', 'patchy']);
  await itemOf(page, 'sensors').click();
  await shows(page.locator('.title'), 'sensorsgroup');
  await itemOf(page, 'meter59').waitFor();
});

test("a phone shows a container's value, and an instance's, on the first screen", async () => {
  const page = await startBusy('/log', PHONE);
  await page.getByRole('button', { name: '60 instances' }).waitFor();
  await expectOnScreen(page, page.locator('.reading strong', { hasText: '59' }));
  await press(page, '60 instances');
  await page.getByRole('link', { name: 'v1', exact: true }).tap();
  await shows(page.locator('.title'), 'contentInstance');
  await expectOnScreen(page, rowOf(page, 'con'));
});

test('a newcomer is led from / to the page and to Credentials, and is offered only edits that can work', async () => {
  const { bridge, site } = await startLive();
  const page = await openExplorer(bridge.urls.http, '', { expected: /400/ });
  await page.goto(`${bridge.urls.http}/#${site.temp}`);
  await shows(page.getByRole('alert'), 'Originator needed');
  await page.getByRole('alert').getByRole('button', { name: 'Open Credentials' }).click();
  await page.keyboard.type(`${site.originator}\n`);
  await shows(rowOf(page, 'mni'), 'maxNrOfInstances');
  await shows(rowOf(page, 'con'), '22.5');
  const edits = (name) => rowOf(page, name).getByRole('button').count();
  expect(await Promise.all(['mni', 'lbl', 'ri', 'cni', 'con'].map(edits))).toEqual([1, 1, 0, 0, 0]);
  expect(await itemOf(page, 'temp').getAttribute('data-type')).toBe('container');
});

test('Translate has examples for each mount, and one that fails hides no other', async () => {
  const { bridge, site } = await startLive({ ocf: { hall: (await startDevice()).url } });
  const page = await openExplorer(bridge.urls.http, '#translate', { expected: /400/ });
  const exampleOf = (mount, name) => page.getByRole('group', { name: mount }).getByRole('button', { name });
  const cse = site.ae.split('/')[1];
  await exampleOf(cse, 'Open Credentials').waitFor();
  await exampleOf('hall', 'OCF batch retrieve').click();
  await shows(cardOf(page, 'Reply'), '/hall/dimmer');
  await signIn(page, 'CAdmin');
  await exampleOf(cse, 'Partial retrieve').click();
  await shows(cardOf(page, 'Reply'), '"con": "22.5"');
});
