import { dirname, join } from 'node:path';
import { settingsOf } from '../../src/cli/settings.js';
import { readConfig } from '../../src/config/config.js';
import { decodeResources } from '../../src/config/resource-file.js';
import { encodePack } from '../../src/senml/index.js';
import { encodeContent } from '../../src/translators/onem2m/index.js';
import { tempDirectory, tempFile } from '../support/cleanup.js';
import { refusal, SAVED_AS } from '../support/codecs.js';
import { describeShared } from '../support/shared.js';

describe('a configuration file', () => {
  test.each(SAVED_AS)('may be saved with %s, and has paths relative to itself', async (_, save) => {
    const file = tempFile(save('{\n"data": "données",\n"load": ["a.json"]\n}'));
    const near = (name) => join(dirname(file), name);
    expect(await readConfig(file)).toEqual({ data: near('données'), load: [near('a.json')] });
  });

  test.each([
    [{ httpport: 1 }, '"httpport" is not a known key'],
    [{ httpPort: '80' }, '"httpPort" must be integer'],
    [{ limits: { records: 0 } }, '"limits.records" must be >= 1'],
    [{ load: [1] }, '"load.0" must be string'],
    [{ dialect: 'oma' }, '"dialect" must be one of'],
    [{ cse: 'localhost' }, '"cse" must be the URL of a CSEBase'],
  ])('with %j is refused by file and key', async (config, words) => {
    const file = tempFile(config);
    await expect(readConfig(file)).rejects.toEqual(refusal('malformed', `${file}: the configuration: ${words}`));
  });

  test('that cannot be read is refused with the reason', async () => {
    await expect(readConfig(join(tempDirectory(), 'none'))).rejects.toEqual(refusal('not-found', 'no such file'));
  });

  test('yields to the flags that are given, and to no others', async () => {
    const settings = await settingsOf(tempFile({ httpPort: 1, host: 'a' }), { httpPort: 0, host: undefined });
    expect(settings).toEqual({ httpPort: 0, host: 'a' });
  });
});

describe('a file of resources', () => {
  const tree = { 'm2m:ae': { rn: 'a', rr: true, 'm2m:cnt': [{ rn: 'é' }] } };
  const records = [
    { n: 'a/rn', vs: 'a' },
    { n: 'a/rr', vb: true },
    { n: 'a/ty', v: 2 },
    { n: 'a/:C3:A9/rn', vs: 'é' },
    { n: 'a/:C3:A9/ty', v: 3 },
  ];
  const read = (content) => decodeResources(encodeContent(content), {});

  test.each(['json', 'cbor', 'xml'])('is a pack or a tree, in %s', (format) => {
    expect(decodeResources(encodePack(records, format), {})).toEqual(records);
    expect(decodeResources(encodeContent(tree, format), {})).toEqual(records);
  });

  test.each(SAVED_AS)('may be saved with %s', (_, save) => {
    for (const file of [encodePack(records), encodeContent(tree), encodeContent(tree, 'xml')]) {
      expect(decodeResources(save(file.toString()), {})).toEqual(records);
    }
  });

  test('has no record for an attribute that is null', () => {
    expect(read({ 'm2m:cb': { rn: 'a', pi: null } }).map(({ n }) => n)).toEqual(['a/rn', 'a/ty']);
  });

  test.each(['2016-05-09T16:16:56+09:00', '2016-05-09T07:16:56.000Z', '20160509T034656-0330'])('may say %s', (ct) => {
    expect(read({ 'm2m:cb': { rn: 'a', ct } })).toContainEqual({ n: 'a/ct', vs: '20160509T071656' });
  });

  test('may be in a response primitive', () => {
    expect(read({ 'm2m:rsp': { rsc: 2000, pc: tree } })).toEqual(records);
  });

  test.each(['{"bn":"d/","e":[{"n":"a","v":1}]}', '[]\n[{"n":"d/a","v":1}]', '<senml><e n="d/a" v="1"/></senml>'])(
    'is not taken for the pack %s',
    (text) => expect(decodeResources(Buffer.from(text), {})).toEqual([{ n: 'd/a', v: 1 }]),
  );

  test('in XML is told by its root element alone', () => {
    const xml = `<!-- no <sensml> --><cnt rn="a">${'<lbl>x</lbl>'.repeat(50_000)}</cnt>`;
    expect(decodeResources(Buffer.from(xml), {}).map(({ n }) => n)).toEqual(['a/rn', 'a/lbl', 'a/ty']);
  });

  test.each([
    [{ 'm2m:ae': {} }, 'a "m2m:ae" has no "rn"'],
    [{ 'm2m:ae': { rn: 'a', 'm2m:cnt': [{ rn: 'b' }, {}] } }, 'a "m2m:cnt" has no "rn"'],
    [{ 'm2m:ae': { rn: 'a', 'm2m:cnt': { rn: 'b' }, 'm2m:grp': { rn: 'b' } } }, 'two children of "a" are called "b"'],
    [{ 'm2m:ae': { rn: 'a', rr: 'TRUE' } }, '"a/rr": must be true or false'],
    [{ 'm2m:ae': { rn: 'a', 'm2m:cnt': { rn: 'b', mni: '5' } } }, '"a/b/mni": must be an integer'],
    [{ 'm2m:rsp': { 'm2m:cnt': [{ rn: 'b' }] } }, 'is not a tree'],
    [{ 'm2m:rsp': { 'm2m:cin': [{ rn: 'i1', ty: 4, con: '7' }] } }, 'lacks the parent resource: retrieve the parent'],
    [{ 'm2m:cin': [{ rn: 'i1' }] }, 'lacks the parent resource'],
    [{ 'm2m:dbg': 'no' }, "a CSE's refusal"],
    [{ 'm2m:ae': { rn: 'a', ct: '2016-05-09T16:16:56' } }, 'such as 20261220T093000, not "2016-05-09T16:16:56"'],
    [{ n: 'a', v: 1 }, 'put [ ] around the record'],
  ])('with %j is refused', (content, words) => {
    expect(() => read(content)).toThrow(refusal('invalid', words));
  });

  test('with a long rn is refused before its attributes multiply it', () => {
    const attributes = Object.fromEntries(Array.from({ length: 50_000 }, (_, i) => [`a${i}`, 1]));
    const content = { 'm2m:fcnt': { rn: 'x'.repeat(2 ** 22), ...attributes } };
    expect(() => read(content)).toThrow(refusal('invalid', 'limits.nameBytes'));
  });
});

for (const cse of ['acme', 'mobius2', 'tinyiot']) {
  describeShared(`what ${cse} answers`, `data/recorded/${cse}.jsonl`, (source) => {
    test('loads, wherever it is a resource with a name', () => {
      const bodies = source
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line).response?.body ?? '');
      const trees = bodies.filter((body) => body.startsWith('{') && Object.values(JSON.parse(body))[0]?.rn);
      expect(trees.length).toBeGreaterThan(50);
      for (const body of trees) expect(decodeResources(Buffer.from(body), {}).length).toBeGreaterThan(1);
    });
  });
}
