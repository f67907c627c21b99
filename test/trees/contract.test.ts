import { arrayTree, STORING_TREES } from '../support/trees.js';
import { readingContract, storingContract } from './contract.js';

describe.each(Object.entries(STORING_TREES))('%s', (_name, create) => storingContract(create));

describe('simpleTree', () => readingContract(arrayTree));
