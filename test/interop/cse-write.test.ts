import { describeCseWrites, startSite } from '../support/describe-cse-writes.js';

const { CSE_URL: url, CSE_ORIGINATOR: admin = 'CAdmin', CSE_KEEPS_TIME, CSE_INSTANCES = '320' } = process.env;

if (url) {
  describe(`patches and histories in front of ${url}`, () => {
    describeCseWrites(() => ({ url, admin }), { keepsTime: CSE_KEEPS_TIME === '1' });

    test(`a history of ${CSE_INSTANCES} instances is whole`, async () => {
      const { site, values } = await startSite({ url, admin });
      const readings = Array.from({ length: Number(CSE_INSTANCES) }, (_, index) => `r${index}`);
      await site.container('long', { mni: readings.length }, readings);
      expect((await values('long/con')).toSorted()).toEqual(readings.toSorted());
    }, 300_000);
  });
} else {
  test.skip('patches and histories in front of a real CSE (needs CSE_URL)', () => undefined);
}
