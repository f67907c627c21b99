import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { parseResource } from '../../../src/translators/onem2m/resource.js';
import { ChildLevel } from '../../../src/trees/cse/repairs/child-level.js';
import { withRepairs } from '../../../src/trees/cse/repairs/index.js';

// Exchanges with real CSEs, as primitives, without originators, times and sizes. In each, the first shows the fault.
// `capped-children.ts` needs hundreds of children, so paging.test.ts has stand-ins for it. `stale-latest.ts` has
// tinyIoT's stand-in, in write.test.ts. `deleted-children.ts` has one in readings/cse.test.ts.
const RECORDED = JSON.parse(readFileSync(join(__dirname, '../../fixtures/cse-exchanges.json'), 'utf8'));

/** A link that gives each recorded response once, and fails on any other request. */
function replay(name) {
  const { identity, exchanges } = RECORDED[name];
  const unused = [...exchanges];
  const send = async (request) => {
    const at = unused.findIndex((each) => isDeepStrictEqual(each.request, JSON.parse(JSON.stringify(request))));
    if (at < 0) throw new Error(`${JSON.stringify(request)} was not recorded`);
    return unused.splice(at, 1)[0].response;
  };
  return { send, identity, first: exchanges[0] };
}

const INSTANCE = { rsc: 2000, pc: { 'm2m:cin': { rn: 'v1', con: 'one' } } };
const CONTAINER = { rsc: 2000, pc: { 'm2m:cnt': { rn: 's' } } };
const NO_LABELS = { rsc: 2004, pc: { 'm2m:cnt': { lbl: [] } } };

test.each([
  ['bareCseId', { rsc: 2000, pc: { 'm2m:cb': { rn: 'cse-in' } } }],
  ['bareItems', { pc: { 'm2m:cnt': { lbl: ['solo'], acpi: [expect.any(String)], rn: 's' } } }],
  ['bareItems in a rule', { pc: { 'm2m:acp': { pv: { acr: [{ acor: ['admin:admin'], acop: 63 }] } } } }],
  ['defaultResultContent', INSTANCE],
  ['emptyLists that are kept', NO_LABELS],
  ['emptyLists that are refused', NO_LABELS],
  ['flatDescendants', { pc: { 'm2m:cnt': { rn: 's', 'm2m:cin': [{ rn: 'v1' }] } } }],
  ['ignoredSuffix', { rsc: 4004 }],
  ['malformedAddress', { rsc: 4004 }],
  [
    'prefixedParameters',
    { pc: { 'm2m:agr': { 'm2m:rsp': [INSTANCE, { rsc: 4004, pc: { 'm2m:dbg': 'Resource not found' } }] } } },
  ],
  ['plainerReadings that are refused', { rsc: 2001, pc: { 'm2m:cin': { con: '21.5' } } }],
  ['plainerReadings that are emptied', { rsc: 2001, pc: { 'm2m:cin': { con: '{"a":1}' } } }],
  ['swappedStateTags', { pc: { 'm2m:cnt': { 'm2m:cin': [{ st: 2 }] } } }],
  ['unmatchedLabels', { rsc: 5001 }],
  ['unknownShortcut', CONTAINER],
  ['unpublishedIds', CONTAINER],
  ['virtualBelowId', INSTANCE],
])('%s', async (name, right) => {
  const { send, identity, first } = replay(name);
  expect(first.response).not.toMatchObject(right);
  expect(await withRepairs(send, { identity })(first.request)).toMatchObject(right);
});

test('childLevel', async () => {
  const { send, first } = replay('childLevel');
  const sourceAt = (lvl) => async () => ({
    resource: parseResource((await send({ ...first.request, fc: { lvl } })).pc),
  });
  expect(parseResource(first.response.pc).children).toEqual([]);
  expect((await new ChildLevel().firstPage(sourceAt)).first.resource.children).toMatchObject([
    { attributes: { rn: 's' } },
  ]);
});

describe('in front of a CSE that is right', () => {
  const identity = { rn: 'cse-in', csi: '/id-in' };

  test("an application's own values are left as they are, whatever their members are called", async () => {
    const own = { lbl: 'a', acr: { acor: 'b' }, 'x:y': { rn: 'c', lbl: 'd' } };
    for (const pc of [{ 'm2m:cin': { con: own } }, { 'x:lamp': { ty: 28, own } }]) {
      const repaired = withRepairs(async () => ({ rsc: 2000, pc }), { identity });
      expect((await repaired({ op: 2, to: 'cse-in/a' })).pc).toBe(pc);
    }
  });

  test.each([
    ['a parameter', ({ fc }) => (fc ? 4000 : 2000)],
    ['the originator', () => 4000],
  ])('a refusal of %s is not taken for a missing resource', async (_, rscOf) => {
    const repaired = withRepairs(async (request) => ({ rsc: rscOf(request) }), { identity });
    expect((await repaired({ op: 2, to: 'cnt1', fc: { lvl: 1 } })).rsc).toBe(4000);
  });
});
