// Packs the package, lints the tarball, installs it into each small project of ./projects, and runs that project's
// `npm test`. Arguments name the projects to run. With --git it installs from this repository's last commit instead.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';

const PROJECTS = 'scripts/package/projects';
const { values, positionals } = parseArgs({ options: { git: { type: 'boolean' } }, allowPositionals: true });
const scratch = mkdtempSync(join(tmpdir(), 'signalstalk-projects-'));

// A user's shell has none of the settings that `npm run` passes on.
const inherited = Object.entries(process.env).filter(
  ([name]) => !/^npm_(package|lifecycle|config_(local_prefix|loglevel))/.test(name),
);
const env = { ...Object.fromEntries(inherited), BEANSTALK_URL: '', NO_COLOR: '1' };

/** Returns all that the command printed, and throws it if the command fails or hangs. */
function run(cwd, ...args) {
  const { status, stdout, stderr, error } = spawnSync('npm', args, { cwd, env, encoding: 'utf8', timeout: 600_000 });
  assert.equal(status, 0, `npm ${args.join(' ')} failed in ${cwd}. ${error ?? ''}\n${stdout}${stderr}`);
  return stdout + stderr;
}

function packed() {
  run('.', 'pack', '--pack-destination', scratch);
  const tarball = join(scratch, readdirSync(scratch)[0]);
  run('.', 'exec', '--', 'publint', '--strict', tarball);
  run('.', 'exec', '--', 'attw', '--format', 'ascii', tarball);
  return tarball;
}

function check(name, source) {
  const folder = join(scratch, name);
  // A project that differs from another only in its versions takes that one's files.
  const { filesFrom = name } = JSON.parse(readFileSync(join(PROJECTS, name, 'package.json'), 'utf8'));
  for (const each of new Set([filesFrom, name])) cpSync(join(PROJECTS, each), folder, { recursive: true });
  writeFileSync(join(folder, 'readme.mts'), /^```ts run\n([^]*?)^```/m.exec(readFileSync('README.md', 'utf8'))[1]);
  cpSync('examples/signup.ts', join(folder, 'signup.ts'));

  const installing = run(folder, 'install', '--no-audit', '--no-fund', source);
  if (name === 'plain') {
    // What npm says of the machine's own settings is not about the package.
    assert.doesNotMatch(installing.replace(/^npm warn Unknown (user|global|env) config .*$/gm, ''), /warn/i);
    const unwanted = ['fivebeans', 'js-yaml', 'lodash'].filter((each) =>
      existsSync(join(folder, 'node_modules', each)),
    );
    assert.deepEqual(unwanted, []);
  }
  assert.doesNotMatch(run(folder, 'test'), /DeprecationWarning|ExperimentalWarning|did not exit/);
  console.log(`The project "${name}" works on Node ${process.versions.node}.`);
}

try {
  const source = values.git ? `git+${pathToFileURL(resolve('.'))}` : packed();
  for (const name of positionals.length > 0 ? positionals : readdirSync(PROJECTS)) check(name, source);
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
