import { openBridge } from './bridge.js';
import { buildSite } from './cse-site.js';
import { FORMS, isOneM2mBinding, tryForm } from './partial-retrieve-forms.js';

/** Mobius4 never answers some forms. */
const PATIENCE_MS = 2000;

/** For the tests of a group: the site on the CSE `{ url, admin, settings }` that `open` resolves to, and a bridge. */
export function siteForAll(open) {
  const opened = [];
  const own = (closable) => (opened.unshift(closable), closable);
  const parts = {};
  beforeAll(async () => {
    const cse = own(await open());
    parts.site = own(await buildSite(cse.url, cse.admin));
    parts.bridge = own(await openBridge({ cse: cse.url, ...cse.settings }));
  });
  afterAll(async () => {
    for (const each of opened) await each.close?.();
  });
  return parts;
}

/**
 * A test for each form through a bridge in front of the CSE that `open` resolves to. The returned function says which
 * forms that CSE answers rightly alone.
 */
export function describeForms(open) {
  const parts = siteForAll(open);

  describe.each(Object.entries(FORMS))('%s', (_title, forms) => {
    test.each(forms.map((form) => [form.name, form]))('%s', async (_name, form) => {
      const { actual, expected } = await tryForm(form, parts.bridge.urls.http, parts.site);
      expect(actual).toEqual(expected);
    });
  });

  return async function tryAlone(forms = Object.values(FORMS).flat()) {
    const verdicts = new Map();
    for (const form of forms.filter(isOneM2mBinding)) verdicts.set(form.name, await verdictOn(form, parts.site));
    return verdicts;
  };
}

/** `right`, or else a word for what the CSE did. */
async function verdictOn(form, site) {
  const outcome = await tryForm(form, site.root, site, AbortSignal.timeout(PATIENCE_MS)).catch(() => undefined);
  if (!outcome) return 'no answer';
  const { actual, expected } = outcome;
  try {
    expect(actual).toEqual(expected);
    return 'right';
  } catch {
    return actual.rsc === expected.rsc ? 'wrong content' : String(actual.rsc ?? 'no status');
  }
}
