import { send } from '../support/http.js';
import { describeShared } from '../support/shared.js';
import { acme, mobius2, startCse, tinyIoT } from '../support/stand-in-cse/index.js';

const MODELLED = new RegExp(
  '^(setup|full|atrl|fragment|body|virtual|fopt|address|missing|missing-header|denied|create|delete)/' +
    '|^update/(ok|rcn0|write-once|cin)|^children/rcn(4|8|4-(ae-lvl1|lim|ofst[12]))$|^discovery/(admin-)?(ty|lvl1)$',
);
/** Time series instances, the long name of `la`, and two odd ways in which ACME refuses an address. */
const LEFT_OUT = /\b(tsi|ts-la)\b|latest|(abs-unstructured|trailing-slash)-atrl-one/;
/** Where the real Mobius 2 happened to find `la` with a query, and where it deleted a resource and went on serving it. */
const BY_CHANCE = /^virtual\/la-(one|unknown|with-query-[02])|^delete\/.*-check/;
const COMPARED = ['rn', 'ty', 'con', 'lbl', 'rr', 'state'];

/** Content without what differs from one run to the next: IDs, times, defaults, order and the words of a refusal. */
function outline(content) {
  const [root, body] = Object.entries(content ?? {})[0] ?? [];
  if (root === undefined || root === 'm2m:dbg') return root;
  if (root === 'm2m:uril') return body.toSorted();
  if (root === 'm2m:agr') return body['m2m:rsp']?.map(({ rsc, fr, pc }) => [rsc, typeof fr, outline(pc)]);
  const children = Object.entries(body)
    .filter(([name]) => name.includes(':'))
    .flatMap(([, list]) => list.map(({ rn }) => rn));
  if (root === 'm2m:cb') return [body.rn, body.csi];
  const values = COMPARED.map((name) => (name === 'rn' && body.rn?.length > 9 ? 'generated' : body[name]));
  return { root, values, hasId: 'ri' in body, isWhole: 'pi' in body, children: children.toSorted() };
}

for (const [profile, file] of [
  [acme, 'acme'],
  [tinyIoT, 'tinyiot'],
  [mobius2, 'mobius2'],
]) {
  describeShared(`the stand-in for ${profile.name}`, `data/recorded/${file}.jsonl`, (text) => {
    const exchanges = text
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line))
      .filter(({ case: name }) => MODELLED.test(name) && !LEFT_OUT.test(name))
      .filter(({ case: name }) => profile !== mobius2 || !BY_CHANCE.test(name));

    test('answers as the real one did', async () => {
      const cse = await startCse(profile);
      const ids = new Map();
      const withOwnIds = (recorded) =>
        [...ids].reduce((each, [theirs, ours]) => each.replaceAll(theirs, ours), recorded);
      const [expected, actual] = [{}, {}];
      for (const { case: name, request, response } of exchanges) {
        const headers = { ...request.headers };
        delete headers['Content-Length'];
        const body = withOwnIds(request.body ?? '') || undefined;
        const reply = await send(cse.origin, withOwnIds(request.target), { method: request.method, headers, body });
        const recorded = response.body ? JSON.parse(response.body) : undefined;
        if (reply.rsc === 2001) ids.set(...[recorded, reply.json].map((content) => Object.values(content)[0].ri));
        expected[name] = [response.status, Number(response.headers['X-M2M-RSC']), outline(recorded)];
        actual[name] = [reply.status, reply.rsc, outline(reply.json)];
      }
      expect(exchanges.length).toBeGreaterThan(120);
      expect(actual).toEqual(expected);
    });
  });
}
