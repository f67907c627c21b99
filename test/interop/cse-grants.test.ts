import { describeCseGrants } from '../support/describe-cse-grants.js';

const { CSE_URL: url, CSE_ORIGINATOR: admin = 'CAdmin', CSE_GRANTS_ATTRIBUTES } = process.env;

if (url && CSE_GRANTS_ATTRIBUTES === '1')
  describe(`in front of ${url}`, () => describeCseGrants(() => ({ url, admin })));
else test.skip('single attributes and IDs for names (needs CSE_URL and CSE_GRANTS_ATTRIBUTES=1)', () => undefined);
