import { valueToRecord } from '../../src/senml/index.js';
import { formatCsv, formatTable } from '../../src/senml/tabular.js';

const records = [
  { n: 'd/temp', t: 1700000000.25, v: -21.5, u: 'Cel' },
  valueToRecord('d/lbl', ['Küche', 'b']),
  { n: 'd/on', vb: false },
  { n: 'd/raw', vd: 'AAE' },
  { n: 'd/kwh', t: 1700000000, s: 57 },
];

test('a table shows lists, units and times', () => {
  expect(formatTable(records).split('\n')).toEqual([
    'NAME    TIME                     VALUE          UNIT  SUM',
    'd/temp  2023-11-14T22:13:20.25Z  -21.5          Cel',
    'd/lbl                            ["Küche","b"]',
    'd/on                             false',
    'd/raw                            AAE',
    'd/kwh   2023-11-14T22:13:20Z                          57',
    '',
  ]);
});

test('a table has no empty column and no control character', () => {
  expect(formatTable([{ n: 'a', vs: '1\n\u001b[2J' }])).toBe('NAME  VALUE\na     1\\n\\u001b[2J\n');
  expect(formatTable([])).toBe('NAME\n');
});

test('CSV has a byte-order mark, a head, and times that a spreadsheet reads', () => {
  expect(formatCsv([...records, { n: 'd/ms', t: 1700000000000, v: 0 }]).split('\r\n')).toEqual([
    '\uFEFFname,time_utc,value,unit,sum',
    'd/temp,2023-11-14 22:13:20.25,-21.5,Cel,',
    'd/lbl,,"[""Küche"",""b""]",,',
    'd/on,,false,,',
    'd/raw,,AAE,,',
    'd/kwh,2023-11-14 22:13:20,,,57',
    'd/ms,1700000000000,0,,',
    '',
  ]);
});

const cellOf = (value) => formatCsv([valueToRecord('a', value)], { head: false }).slice('a,,'.length, -',,\r\n'.length);

test.each([
  ...['=1+1', '+49 30 1', '-a', '@SUM(A1)', "'a", '007', '1e5', '1.10', '3/0/9', '12:30', '5%', 'MARCH1', 'TRUE'],
  ...[
    '2026-01-02',
    '1234567890123456',
    9223372036854775807n,
    'Mon Jan 5',
    'Tuesday 2024-01-02',
    '5 p',
    '2024-01-02T03:04:05',
  ],
])('a spreadsheet is told that %s is text', (value) => {
  expect(cellOf(value)).toBe(`'${value}`);
});

test.each([
  ['21.5', '21.5'],
  ['-3', '-3'],
  ['room 1', 'room 1'],
  ['t1', 't1'],
  ['monitor1', 'monitor1'],
  ['20261220T093000x', '20261220T093000x'],
  ['a;=1', '"a;=1"'],
  ['a\n=1', '"a\n=1"'],
  [' =1', "' =1"],
])('the text %j is the cell %j', (value, cell) => {
  expect(cellOf(value)).toBe(cell);
});

test('a number that a spreadsheet keeps whole stays one, and a name or data of digits stays text', () => {
  const rows = [
    { n: 't1', v: 1e20 },
    { n: '12', vd: '1234' },
  ];
  expect(formatCsv(rows, { head: false })).toBe("t1,,100000000000000000000,,\r\n'12,,'1234,,\r\n");
});
