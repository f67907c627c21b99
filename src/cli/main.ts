#!/usr/bin/env node
import { CommanderError, InvalidArgumentError } from 'commander';
import { messageOf } from '../base/error.js';
import { createProgram } from './program.js';

const EXIT = { failure: 1, usage: 2 };

// A reader such as `head` may leave before the output ends.
process.stdout.on('error', () => process.exit());

createProgram()
  .parseAsync()
  .catch((error: unknown) => {
    // Commander has printed the errors that it found itself.
    if (error instanceof CommanderError && !(error instanceof InvalidArgumentError)) {
      process.exitCode = error.exitCode === 0 ? 0 : EXIT.usage;
    } else {
      process.stderr.write(`senml-bridge: ${messageOf(error)}\n`);
      process.exitCode = error instanceof InvalidArgumentError ? EXIT.usage : EXIT.failure;
    }
  });
