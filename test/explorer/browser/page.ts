import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { closeAfterTest } from '../../support/cleanup.js';

const FLAGS = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update'];
export const PHONE = { viewport: { width: 360, height: 740 }, isMobile: true, hasTouch: true };

let browser;

beforeAll(async () => {
  const onPath = process.env.PATH.split(delimiter).map((directory) => join(directory, 'chromium'));
  const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
  if (!executablePath) throw new Error('these tests need chromium on PATH, or its path in CHROMIUM');
  browser = await chromium.launch({ executablePath, args: FLAGS });
});
afterAll(() => browser?.close());

/**
 * The explorer of the bridge at `base`, in a profile of its own. The test fails if a request goes anywhere else, or if
 * the console has an error. Chromium logs one for each failed request, and `expected` matches those that a test causes.
 */
export async function openExplorer(base, hash = '', { expected = undefined, ...options } = {}) {
  const context = await browser.newContext({ locale: 'en-GB', timezoneId: 'UTC', ...options });
  const page = await context.newPage();
  page.setDefaultTimeout(10_000);
  const faults = [];
  page.on('pageerror', ({ message }) => faults.push(message));
  page.on(
    'console',
    (message) => message.type() === 'error' && !expected?.test(message.text()) && faults.push(message.text()),
  );
  page.on('request', (request) => request.url().startsWith(`${base}/`) || faults.push(request.url()));
  closeAfterTest({
    async close() {
      await context.close();
      expect(faults).toEqual([]);
    },
  });
  await page.goto(`${base}/.bridge${hash ? `/${hash}` : ''}`);
  return page;
}

export const cardOf = (page, name) => page.getByRole('region', { name, exact: true });
export const rowOf = (page, name) =>
  page.getByRole('row').filter({ has: page.getByRole('rowheader', { name, exact: true }) });
export const itemOf = (page, name) => page.getByRole('treeitem', { name, exact: true });
export const press = (page, name) => page.getByRole('button', { name, exact: true }).click();

/** Waits until a part of the page has a text. */
export const shows = (locator, hasText) => locator.filter({ hasText }).waitFor();

export async function edit(page, name, text) {
  await press(page, `Edit ${name}`);
  await page.getByLabel(`Value of ${name}`).fill(text);
  await press(page, 'Save');
}

export async function signIn(page, originator, token = '') {
  await page.locator('#identity').click();
  await page.getByLabel('Originator').fill(originator);
  await page.getByLabel('Bearer token').fill(token);
  await press(page, 'Apply');
}
