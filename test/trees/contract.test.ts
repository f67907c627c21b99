import { describePostgres, POSTGRES_URL } from '../support/postgres.js';
import { arrayTree, STORING_TREES } from '../support/trees.js';
import { readingContract, storingContract } from './contract.js';

describe.each(Object.entries(STORING_TREES))('%s', (_name, create) => storingContract(create));
// So that the report shows what was left out.
if (!POSTGRES_URL) describePostgres('PostgreSQL', () => storingContract(STORING_TREES.PostgreSQL));

describe('simpleTree', () => readingContract(arrayTree));
