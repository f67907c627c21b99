#!/usr/bin/env node
import { CommanderError, InvalidArgumentError } from 'commander';
import { messageOf } from '../base/error.js';
import { createProgram } from './program.js';

const EXIT = { failure: 1, usage: 2 };

// A reader such as `head` may leave before the output ends. A full disk must not pass for a finished export.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code === 'EPIPE') process.exit();
  process.stderr.write(`senml-bridge: cannot write the output: ${error.message}\n`);
  process.exit(EXIT.failure);
});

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
  })
  .finally(() => {
    // Log lines that nobody reads would keep the process for ever.
    if (process.stderr.writableLength > 0 && process.stdout.writableLength === 0) process.exit();
  });
