import { describeCseReadings } from '../support/describe-cse-readings.js';

const { CSE_URL: url, CSE_ORIGINATOR: admin = 'CAdmin' } = process.env;

if (url) describe(`readings in front of ${url}`, () => describeCseReadings(() => ({ url, admin })));
else test.skip('readings in front of a real CSE (needs CSE_URL)', () => undefined);
