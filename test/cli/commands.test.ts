import { readFileSync } from 'node:fs';
import { version } from '../../package.json';
import { resolvePack } from '../../src/senml/index.js';
import { tempFile } from '../support/cleanup.js';
import { runCli, serveCli } from '../support/cli.js';
import { hex } from '../support/codecs.js';

const T = [
  { n: 'd/a', v: 1 },
  { n: 'd/b', v: 2 },
];

/** The output of a command that must succeed. */
async function outputOf(args, input = undefined) {
  const { status, stderr, ...output } = await runCli(args, { input });
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  return output;
}
const jsonOf = async (args, input) => JSON.parse((await outputOf(args, input)).stdout);

describe('the program', () => {
  test('prints its version, and its commands in its help', async () => {
    expect((await outputOf(['--version'])).stdout).toBe(`${version}\n`);
    expect((await outputOf(['--help'])).stdout).toMatch(/serve.*translate.*fetch.*patch.*convert/s);
  });

  test.each(['serve', 'translate', 'fetch', 'patch', 'convert'])('has help for %s', async (command) => {
    expect((await outputOf([command, '--help'])).stdout).toContain(`Usage: senml-bridge ${command}`);
  });

  test.each([
    [[], 'Usage'],
    [['nope'], 'unknown command'],
    [['fetch', 'a'], "argument 'pack'"],
    [['convert', 'a', '--to', 'yaml'], 'json, cbor, xml'],
    [['serve', '--http-port', '70000'], '0 to 65535'],
  ])('exits with 2 for the wrong usage %j', async (args, words) => {
    expect(await runCli(args)).toMatchObject({ status: 2, stdout: '', stderr: expect.stringContaining(words) });
  });

  test.each([
    [['convert', 'none.json'], '', 'cannot read none.json: no such file'],
    [['translate', '/none/request.xml'], '', 'cannot read /none/request.xml'],
    [['convert', '-'], '[{"n":"a","v":"1"}]', 'standard input: record 1, field "v"'],
    [['convert', '-'], '[{"n":"a"}]', 'give --kind'],
    [['translate', '-'], `${'?'.repeat(500_000)} x`, 'not valid JSON'],
    [['serve', '--config', '-'], '{"port":1}', '"port" is not a known key'],
  ])('exits with 1 and one line for %j', async (args, input, words) => {
    const { status, stdout, stderr } = await runCli(args, { input });
    expect([status, stdout]).toEqual([1, '']);
    expect(stderr).toMatch(/^senml-bridge: .*\n$/);
    expect(stderr).toContain(words);
  });
});

describe('convert', () => {
  test('goes from CBOR through XML and JSON back to the same bytes', async () => {
    const cbor = hex('81a20061610842fbff');
    const xml = await outputOf(['convert', '-', '--to', 'xml'], cbor);
    const json = await outputOf(['convert', '-'], xml.bytes);
    expect(JSON.parse(json.stdout)).toEqual([{ n: 'a', vd: '-_8' }]);
    expect((await outputOf(['convert', '-', '--to', 'cbor'], json.bytes)).bytes).toEqual(cbor);
  });

  test('resolves, and selects by a fragment', async () => {
    const file = tempFile([
      { bn: 'd/', n: 'a', v: 1 },
      { n: 'b', v: 2 },
    ]);
    expect(await jsonOf(['convert', file, '--resolve'])).toEqual(T);
    expect(await jsonOf(['convert', `${file}#rec=2`])).toEqual([T[1]]);
  });

  test('takes the dialect from the configuration, unless a flag gives it', async () => {
    const args = ['convert', tempFile([{ n: '/3/0', v: 1 }]), '--config', tempFile({ dialect: 'lwm2m' })];
    expect(await jsonOf(args)).toEqual([{ n: '/3/0', v: 1 }]);
    expect((await runCli([...args, '--dialect', 'rfc'])).status).toBe(1);
  });
});

describe('translate', () => {
  const xml = '<rqp><op>2</op><to>//sp/cse/a#rr</to></rqp>';

  test('prints the Fetch Pack for a target or a request line', async () => {
    for (const input of ['cse/a?atrl=rr', 'GET /cse/a?atrl=rr']) {
      expect(await jsonOf(['translate', input])).toEqual([{ n: 'cse/a/rr' }]);
    }
  });

  test('prints a request target in either style', async () => {
    const args = ['translate', tempFile(xml), '--to', 'http'];
    expect((await outputOf(args)).stdout).toBe('//sp/cse/a?atrl=rr\n');
    expect((await outputOf([...args, '--style', 'binding', '--headers'])).stdout).toMatch(
      /^GET \/_\/sp\/cse\/a\?atrl=rr HTTP/,
    );
  });

  test('prints a primitive with its attributes in the content', async () => {
    expect(await jsonOf(['translate', '-', '--to', 'primitive'], xml)).toEqual({
      'm2m:rqp': { op: 2, to: '//sp/cse/a', pc: { 'm2m:atrl': ['rr'] } },
    });
  });

  test('reads the HTTP request that it prints, and makes an UPDATE a Patch Pack', async () => {
    const http = await outputOf(['translate', '-', '--to', 'http'], '{"op":3,"to":"cse/a","pc":{"m2m:cnt":{"mni":5}}}');
    expect(await jsonOf(['translate', '-'], http.bytes)).toEqual([{ n: 'cse/a/mni', v: 5 }]);
  });
});

describe('fetch and patch', () => {
  test('print the result for a file, and leave the file as it is', async () => {
    const file = tempFile(T);
    expect(resolvePack(await jsonOf(['patch', file, '-'], hex('81a20063642f6102f94d00')))).toEqual([
      { n: 'd/a', v: 20 },
      T[1],
    ]);
    expect(await jsonOf(['fetch', file, '-'], '[{"n":"d/b"}]')).toEqual([T[1]]);
    expect(JSON.parse(readFileSync(file, 'utf8'))).toEqual(T);
  });

  test('reach a bridge that serve runs, with flags over its configuration', async () => {
    const config = tempFile({ data: ':memory:', load: ['none.json'] });
    const { url, stop } = await serveCli(['--config', config, '--load', tempFile(T)]);
    expect((await outputOf(['patch', `${url}/d`, '-'], '[{"n":"d/a","v":3}]')).stdout).toBe('');
    expect(await jsonOf(['fetch', `${url}/d`, '-'], '[{"n":"d/a"}]')).toEqual([{ n: 'd/a', v: 3 }]);
    const outside = await runCli(['patch', `${url}/d`, '-'], { input: '[{"n":"e/a","v":3}]' });
    expect(outside).toMatchObject({ status: 1, stderr: expect.stringContaining('403') });
    expect(await stop()).toBe(0);
  });
});

describe('rows', () => {
  const pack = '[{"bn":"d/","bt":1700000000,"n":"a","u":"Cel","v":1},{"n":"b","vs":"=1"}]';

  test('convert prints a table of the resolved Records', async () => {
    expect((await outputOf(['convert', '-', '--to', 'table'], pack)).stdout.split('\n')).toEqual([
      'NAME  TIME                  VALUE  UNIT',
      'd/a   2023-11-14T22:13:20Z  1      Cel',
      'd/b   2023-11-14T22:13:20Z  =1',
      '',
    ]);
  });

  test.each([
    ['d/b', "d/b,2023-11-14 22:13:20,'=1,,\r\n"],
    ['d/none', ''],
  ])('fetch prints %s as CSV', async (n, rows) => {
    const { stdout } = await outputOf(['fetch', tempFile(pack), '-', '--to', 'csv'], JSON.stringify([{ n }]));
    expect(stdout).toBe(`\uFEFFname,time_utc,value,unit,sum\r\n${rows}`);
  });
});
