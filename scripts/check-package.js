// Packs the package, lints the tarball, and uses it from an empty folder as a user would.
// With --git it installs from this repository's last commit instead.
import { transformSync } from 'esbuild';
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

const app = mkdtempSync(join(tmpdir(), 'signalstalk-app-'));
const env = { ...process.env, BEANSTALK_URL: '' };
const run = (cwd, command, ...args) => execFileSync(command, args, { cwd, env, stdio: ['ignore', 2, 2] });
const outputOf = (command, ...args) =>
  execFileSync(command, args, { cwd: app, env, encoding: 'utf8', timeout: 60_000 });

function packed() {
  run('.', 'npm', 'pack', '--silent', '--pack-destination', app);
  const tarball = join(app, readdirSync(app)[0]);
  run('.', 'npx', 'publint', '--strict', tarball);
  // Every supported Node can require an ES module.
  run('.', 'npx', 'attw', '--ignore-rules', 'cjs-resolves-to-esm', '--format', 'ascii', tarball);
  return tarball;
}

try {
  const source = process.argv.includes('--git') ? `git+${pathToFileURL(resolve('.'))}` : packed();
  writeFileSync(join(app, 'package.json'), '{ "private": true }');
  run(app, 'npm', 'install', '--silent', source);

  const example = readFileSync('examples/signup.ts', 'utf8');
  for (const [format, file] of Object.entries({ esm: 'import.mjs', cjs: 'require.cjs' })) {
    writeFileSync(join(app, file), transformSync(example, { loader: 'ts', format }).code);
    assert.match(outputOf(process.execPath, file), /completed +mail to grace.*attempt 2[^]*buried .*no such mailbox/);
  }
  assert.match(outputOf(join(app, 'node_modules/.bin/signalstalk'), '--help'), /Usage: signalstalk/);

  // The main declarations must hold with nothing skipped, and for a user who has no @types/node.
  const imports = ['', '/jobs', '/embedded'].map((entry) => `export * from 'signalstalk${entry}';`);
  writeFileSync(join(app, 'types.mts'), imports.join('\n'));
  const tsc = resolve('node_modules/typescript/bin/tsc');
  run(app, process.execPath, tsc, '--noEmit', '--strict', '--module', 'nodenext', '--target', 'es2022', 'types.mts');
  console.log('The installed package works by import, by require and as a command.');
} finally {
  rmSync(app, { recursive: true, force: true });
}
