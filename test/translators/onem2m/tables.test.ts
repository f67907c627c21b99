import attributes from '../../../schemas/onem2m-attributes.json';
import { AttributeRules } from '../../../src/translators/onem2m/attribute-rules.js';
import { attributeUse } from '../../../src/translators/onem2m/attribute-table.js';
import { checkAttributeNames } from '../../../src/translators/onem2m/partial-retrieve.js';
import { typeByRoot } from '../../../src/translators/onem2m/resource-type.js';
import { errorOfResponse, statusOfRsc } from '../../../src/translators/onem2m/status.js';
import { refusal } from '../../support/codecs.js';
import { describeShared } from '../../support/shared.js';
import specification from './ts-0004.json';

const wordsOf = (text) => text.split(' ').filter(Boolean);

// The fixture has the short names of clause 8.2.3, and each type's attributes from clause 7.4 and annex D.
describe('TS-0004 3.32', () => {
  test('a partial retrieve may name each attribute', () => {
    const names = specification.shortNames.flatMap(wordsOf);
    expect(names).toEqual(expect.arrayContaining(['aai', 'ari', 'tiae', 'mei']));
    expect(() => checkAttributeNames(names, [])).not.toThrow();
  });

  test.each(Object.entries(specification.types))('a %s has its attributes', (root, { update, other, lists }) => {
    const { key } = typeByRoot(root);
    const useOf = (name) => attributeUse(name, key);
    expect(wordsOf(`${update} ${other}`).filter((name) => !useOf(name))).toEqual([]);
    expect(wordsOf(lists).filter((name) => !useOf(name).list)).toEqual([]);
    // The two statuses of [software] are the device's to set, as in ACME.
    const closed = wordsOf(update).filter((name) => useOf(name).access !== 'read-write');
    expect(closed).toEqual(root === 'm2m:swr' ? ['ins', 'acts'] : []);
  });

  test.each([
    { n: 'a/mei', vs: '1@example.com' },
    { n: 'a/tri', v: 3010 },
    { n: 'a/regs', v: 1 },
  ])('an AE takes %j', (record) => {
    const rules = new AttributeRules(2, 'm2m:ae');
    rules.checkAddition(record.n);
    rules.checkUpdate(record.n);
    expect(rules.checkValue(record)).toEqual(record);
  });
});

const rowsOf = (source) =>
  source
    .split(/\r?\n/)
    .slice(1)
    .filter(Boolean)
    .map((line) => line.split('\t'));

describeShared('the attribute table', 'data/onem2m-attributes.tsv', (source) => {
  // A row with a prefix is a root element, and no attribute.
  const rows = rowsOf(source).filter(([short]) => !short.includes(':'));

  test('has every short name, with a long name of its source', () => {
    const lacking = ['aai', 'ari', 'tiae'];
    expect(Object.keys(attributes).sort()).toEqual([...new Set([...rows.map(([short]) => short), ...lacking])].sort());
    const pairs = new Set(rows.map(([short, long]) => `${short} ${long}`));
    const differing = Object.keys(attributes).filter((short) => !pairs.has(`${short} ${attributes[short].long}`));
    // The source misspells three long names, and calls `lvl` labelsQuery.
    expect(differing.filter((short) => !lacking.includes(short))).toEqual(['evs', 'lvl', 'npi', 'sttrs']);
  });

  test('has the type and access of every typed row', () => {
    const missing = rows.filter(([short, , type, item, access, on]) => {
      const list = type.startsWith('list');
      // Virtual resources and primitives are no resource types.
      const types = on.split(' ').filter((key) => !/^(REQRESP|REQUEST|RESPONSE|\w+_LA|\w+_OL|)$/.test(key));
      const fits = (use) =>
        Boolean(use.list) === list && use.type === (list ? item || use.type : type) && use.access === access;
      const uses = attributes[short].uses.filter(fits);
      return (
        type !== '' && !(uses.length > 0 && types.every((key) => uses.some((use) => use.on.split(' ').includes(key))))
      );
    });
    // TS-0004 gives these another type than the source does, and the table takes both.
    expect(missing.map(([short]) => `${short} ${attributes[short].uses[0].type}`)).toEqual(
      ['regs', 'spty', 'spty', 'tri'].map((short) => `${short} integerOrString`),
    );
  });
});

describeShared('the status table', 'data/onem2m-status.tsv', (source) => {
  test('has the HTTP and CoAP status of every row', () => {
    for (const [rsc, , http, coap] of rowsOf(source)) {
      expect(statusOfRsc(Number(rsc))).toMatchObject({
        rsc: Number(rsc),
        ...(http && { http: Number(http) }),
        ...(coap && { coap }),
      });
    }
  });
});

test('a status that is not listed goes by its class', () => {
  expect([2999, 4999, 6999].map((rsc) => statusOfRsc(rsc).http)).toEqual([200, 400, 500]);
});

test.each([
  [4004, 'not-found'],
  [4103, 'denied'],
  [5103, 'upstream'],
])("a CSE's %i is the error %s", (rsc, kind) => {
  expect(errorOfResponse({ rsc, pc: { 'm2m:dbg': 'why' } }, 'a')).toEqual(refusal(kind, 'for a: why'));
});

describe("a container's rules", () => {
  const rules = new AttributeRules(3, 'm2m:cnt');

  test('take a list as a spaced string', () => {
    expect(rules.checkValue({ n: 'a/lbl', vs: ' a ' })).toEqual({ n: 'a/lbl', vd: 'WyJhIl0', ct: '50' });
  });

  test.each([
    [{ n: 'a/mni', v: -1 }, 'an integer from 0, not -1'],
    [{ n: 'a/mni', vs: '1' }, 'not a string'],
    [{ n: 'a/et', vs: 'tomorrow' }, 'a timestamp'],
    [{ n: 'a/lbl', v: 1 }, 'must be a list'],
    [{ n: 'a/mni', v: 1, t: 2e9 }, 'has no time'],
  ])('refuse %j', (record, words) => {
    expect(() => rules.checkValue(record)).toThrow(refusal('invalid', words));
  });

  test("refuse a read-only attribute, another type's, and any change to an instance", () => {
    expect(() => rules.checkUpdate('a/cni')).toThrow(refusal('invalid', 'read-only'));
    expect(() => rules.checkAddition('a/poa')).toThrow(refusal('invalid', 'no such attribute'));
    expect(() => new AttributeRules(4, 'm2m:cin').checkUpdate('a/lbl')).toThrow(refusal('not-allowed', 'm2m:cin'));
  });
});
