import { describeForms } from '../support/describe-forms.js';
import { FORMS } from '../support/partial-retrieve-forms.js';
import { acme, mobius2, openCse, tinyIoT } from '../support/stand-in-cse/index.js';

describe.each([
  [acme.name, acme, 5],
  [tinyIoT.name, tinyIoT, 0],
  [mobius2.name, mobius2, 1],
])('partial retrieve in front of a stand-in for %s', (_name, profile, rightAlone) => {
  const tryAlone = describeForms(async () => ({ ...(await openCse(profile)), admin: profile.admin }));

  test(`alone, the CSE answers ${rightAlone} of the ten ordinary forms rightly`, async () => {
    const verdicts = [...(await tryAlone(FORMS['Ordinary forms'])).values()];
    expect(verdicts).toHaveLength(10);
    expect(verdicts.filter((verdict) => verdict === 'right')).toHaveLength(rightAlone);
  });
});
