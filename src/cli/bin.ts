#!/usr/bin/env node
import { report } from './errors.js';
import { exitWhenWritten } from './exit.js';
import { guardOutput } from './output.js';
import { run } from './program.js';

/** How long the process may go on after its command, for what a user's code left in flight. */
const LINGER_MS = 500;

guardOutput();
await run(process.argv.slice(2)).catch((error: unknown) => {
  process.exitCode = report(error);
});
// A user's file may hold handles open for ever, such as a database pool.
setTimeout(() => void exitWhenWritten(), LINGER_MS).unref();
