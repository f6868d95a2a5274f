// Makes a fresh clone ready for `npm start` and `npm test`: installs what is missing and builds what is stale.
// It runs before any dependency exists, so it uses only Node.
import { execSync } from 'node:child_process';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const run = (command) => execSync(command, { stdio: ['ignore', process.stderr, process.stderr] });

if (!existsSync('node_modules/.package-lock.json')) run('npm ci --include=dev --ignore-scripts');

// Checking the types would take nearly half of the build, and is left to `npm run typecheck`.
const builtAt = changedAt('dist/index.js');
const sources = ['src', ...readdirSync('src', { recursive: true }).map((name) => join('src', name))];
if (sources.some((path) => changedAt(path) > builtAt)) run('npm run --silent build -- --noCheck');
