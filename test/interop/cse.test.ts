import { describeForms } from '../support/describe-forms.js';

const { CSE_URL: url, CSE_ORIGINATOR: admin = 'CAdmin' } = process.env;

if (url) {
  describe(`partial retrieve in front of ${url}`, () => {
    // Jest runs these in the order of their definition, so the report comes before the resources go.
    afterAll(async () => {
      const verdicts = [...(await tryAlone())];
      const right = verdicts.filter(([, verdict]) => verdict === 'right').length;
      const rows = verdicts.map(([name, verdict]) => `  ${verdict.padEnd(14)}${name}\n`).join('');
      process.stdout.write(
        `Without the bridge, the CSE answers ${right} of ${verdicts.length} forms rightly:\n${rows}`,
      );
    }, 120_000);
    const tryAlone = describeForms(() => ({ url, admin }));
  });
} else {
  test.skip('partial retrieve in front of a real CSE (needs CSE_URL)', () => undefined);
}
