import { describeCseRules } from '../support/describe-cse-rules.js';

const { CSE_URL: url, CSE_ORIGINATOR: admin = 'CAdmin' } = process.env;

if (url) describe(`access rules in front of ${url}`, () => describeCseRules(() => ({ url, admin })));
else test.skip('access rules in front of a real CSE (needs CSE_URL)', () => undefined);
