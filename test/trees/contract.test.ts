import { groupBy } from '../../src/base/collections.js';
import { attributeOf, resourceOf } from '../../src/senml/name.js';
import { recordToValue } from '../../src/senml/value.js';
import { MountedCse } from '../../src/trees/cse/index.js';
import { MountedDevice } from '../../src/trees/ocf/index.js';
import { closeAfterTest } from '../support/cleanup.js';
import { describePostgres, POSTGRES_URL } from '../support/postgres.js';
import { mobius4, PROFILES, startCse } from '../support/stand-in-cse/index.js';
import { lamp, startDevice } from '../support/stand-in-device.js';
import { arrayTree, STORING_TREES } from '../support/trees.js';
import { readingContract, storingContract } from './contract.js';

describe.each(Object.entries(STORING_TREES))('%s', (_name, create) => storingContract(create));
// So that the report shows what was left out.
if (!POSTGRES_URL) describePostgres('PostgreSQL', () => storingContract(STORING_TREES.PostgreSQL));

describe('simpleTree', () => readingContract(arrayTree));

/** Each resource's path and values, parents first. */
const resourcesIn = (records) =>
  [...groupBy(records, ({ n }) => resourceOf(n))].map(([path, own]) => [
    path,
    Object.fromEntries(own.map((record) => [attributeOf(record.n), recordToValue(record)])),
  ]);

describe.each([...PROFILES, mobius4])('a CSE like $name', (profile) => {
  const root = `${profile.cseBase.rn}/site`;
  const create = async (records) => {
    const { resources, url } = await startCse(profile);
    for (const [path, values] of [[root, {}], ...resourcesIn(records)]) {
      const parent = resources.find(resourceOf(path)).resource;
      resources.create(parent, 'm2m:cnt', 3, { rn: attributeOf(path), ...values }, profile.admin);
    }
    return closeAfterTest(new MountedCse(url, {})).tree;
  };
  readingContract(create, { root, context: { originator: profile.admin } });
});

describe('an OCF device', () =>
  readingContract(async (records) => {
    const resources = resourcesIn(records).map(([path, rep]) => [path.slice('site'.length), lamp({ rep })]);
    const { url } = await startDevice(Object.fromEntries(resources));
    return closeAfterTest(new MountedDevice('site', url)).tree;
  }));
