import { describeLiveValues } from '../support/cse-live.js';

const { CSE_URL: url, CSE_ORIGINATOR: admin = 'CAdmin' } = process.env;

if (url) {
  describe(`live values from ${url}`, () => describeLiveValues(() => ({ url, admin })));
} else {
  test.skip('live values from a real CSE (needs CSE_URL)', () => undefined);
}
