import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { DEFAULT_LIMITS } from '../../src/base/limits.js';
import { runCli } from '../support/cli.js';
import { readJson, readText, ROOT } from '../support/package.js';
import { PAGES, sectionsOf, subsectionsOf } from './pages.js';

const found = (text, pattern) => [...text.matchAll(pattern)].map(([, match]) => match);

const reference = sectionsOf('docs/commands.md');

describe('the table of settings', () => {
  function keysOf({ properties = {}, additionalProperties }, prefix = '') {
    const own = Object.entries(properties).flatMap(([key, each]) => [
      prefix + key,
      ...keysOf(each, `${prefix}${key}.`),
    ]);
    return additionalProperties ? [...own, ...keysOf(additionalProperties, `${prefix}NAME.`)] : own;
  }

  test('lists each key of the schema once, and no other', () => {
    const firstCells = found(reference.get('Settings'), /^\| (`.*?) \|/gm);
    expect(found(firstCells.join(), /`(.*?)`/g).sort()).toEqual(keysOf(readJson('schemas/config.json')).sort());
  });

  test('gives each limit its default', () => {
    const amountOf = (text) =>
      text === 'None' ? Infinity : parseInt(text.replaceAll(',', '')) * (text.endsWith('MiB') ? 2 ** 20 : 1);
    const rows = [
      ...subsectionsOf(reference.get('Settings'))
        .get('Limits')
        .matchAll(/^\| `limits\.(\w+)` \| (.*?) \|/gm),
    ];
    expect(Object.fromEntries(rows.map(([, key, text]) => [key, amountOf(text)]))).toEqual(DEFAULT_LIMITS);
  });
});

test('the commands page has each command of --help, with all of its flags, and no flag that is gone', async () => {
  const helpOf = async (...command) => (await runCli([...command, '--help'])).stdout;
  const ownFlags = (flags) => [...new Set(flags)].filter((flag) => !['--config', '--help'].includes(flag)).sort();
  const sections = [...subsectionsOf(reference.get('Commands'))].map(([heading, text]) => [
    heading.split(' and '),
    text,
  ]);
  const commands = found((await helpOf()).split('Commands:')[1], /^ {2}(\w+)/gm).filter((name) => name !== 'help');
  expect(sections.flatMap(([names]) => names).sort()).toEqual(commands.toSorted());

  const helps = new Map(await Promise.all(commands.map(async (name) => [name, await helpOf(name)])));
  const flagsOf = (names) => ownFlags(names.flatMap((name) => found(helps.get(name), /^ {2}(--[\w-]+)/gm)));
  for (const [names, text] of sections) {
    const mentioned = ownFlags(found(text, /`(--[\w-]+)/g));
    expect(mentioned).toEqual(expect.arrayContaining(flagsOf(names)));
    expect(flagsOf(commands)).toEqual(expect.arrayContaining(mentioned));
  }
});

test('the README leads to every page', () => {
  const linked = found(sectionsOf('README.md').get('Documentation'), /\]\((docs\/.*?)\)/g);
  expect(linked.sort()).toEqual(PAGES.toSorted());
});

test.each(['README.md', ...PAGES])('each link of %s leads to a file, and to a heading that it has', (page) => {
  const anchorOf = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-');
  const isBroken = (link) => {
    const [path, anchor] = link.split('#');
    const file = path ? join(dirname(page), path) : page;
    if (!existsSync(join(ROOT, file))) return true;
    return (
      anchor !== undefined &&
      !found(readText(file), /^#+ (.*)/gm)
        .map(anchorOf)
        .includes(anchor)
    );
  };
  expect(found(readText(page), /\]\((?!https?:)(\S+?)\)/g).filter(isBroken)).toEqual([]);
});
