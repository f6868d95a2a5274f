// A Nest 12 application, compiled by tsc to CommonJS and to an ES module, that is told to end in the middle of a job.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { cpSync } from 'node:fs';

const node = (...args) =>
  spawnSync(process.execPath, args, { encoding: 'utf8', timeout: 120_000, killSignal: 'SIGKILL' });

cpSync('src/main.ts', 'src/main.mts');
const compiled = node('node_modules/typescript/bin/tsc');
assert.equal(compiled.status, 0, compiled.stdout);

for (const file of ['out/main.js', 'out/main.mjs']) {
  const { stdout, stderr, signal } = node(file);
  assert.equal(stderr, '');
  assert.deepEqual(stdout.trimEnd().split('\n'), [
    'Scoped.run in ScopedModule cannot be called, since its class is request-scoped',
    'heard Ada',
    'attempt 1',
    'attempt 2',
    'mailed Ada',
    'root closed',
    'database closed',
    'enqueued at shutdown',
  ]);
  assert.equal(signal, 'SIGTERM');
}
