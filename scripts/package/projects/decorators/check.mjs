// A TypeScript worker that imports TypeORM entities through `paths`, run from its source by the command.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { startServer } from 'signalstalk/embedded';

const node = (...args) => promisify(execFile)(process.execPath, args, { timeout: 120_000 });

await node('node_modules/.bin/tsc');
writeFileSync('src/entities/user.js', 'throw new Error("This file is stale.");');

const server = await startServer();
const signalstalk = (...args) => node('node_modules/.bin/signalstalk', ...args, '--servers', server.address);
await signalstalk('enqueue', 'register', '{"email":"ada@example.com"}');
const { stdout, stderr } = await signalstalk('work', 'src/worker.ts', '--drain', '--json');
await server.close();

assert.doesNotMatch(stderr, /warning/i);
const [committed, outcome] = stdout.split('\n');
assert.equal(committed, 'committed 1 ada@example.com');
const { message, stack } = JSON.parse(outcome).error;
assert.equal(message, 'integer,varchar,varchar,integer');
const line = readFileSync('src/worker.ts', 'utf8').split('throw')[0].split('\n').length;
assert.match(stack, new RegExp(`src/worker\\.ts:${line}:11\\b`));
