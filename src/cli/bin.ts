#!/usr/bin/env node
import { report } from './errors.js';
import { exitSoon } from './exit.js';
import { guardOutput } from './output.js';
import { run } from './program.js';

guardOutput();
await run(process.argv.slice(2)).catch((error: unknown) => {
  process.exitCode = report(error);
});
exitSoon();
