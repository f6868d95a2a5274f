// Packs the package, lints the tarball, installs it into each small project of ./projects, and runs that project's
// `npm test`. Arguments name the projects to run. With --git it installs from this repository's last commit instead,
// and with --tarball from a tarball that has been checked already.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { from, mergeMap } from 'rxjs';

const PROJECTS = 'scripts/package/projects';
const { values, positionals } = parseArgs({
  options: { git: { type: 'boolean' }, tarball: { type: 'string' } },
  allowPositionals: true,
});
const scratch = mkdtempSync(join(tmpdir(), 'signalstalk-projects-'));

// A user's shell has none of the settings that `npm run` passes on.
const inherited = Object.entries(process.env).filter(
  ([name]) => !/^npm_(package|lifecycle|config_(local_prefix|loglevel))/.test(name),
);
// Prisma would ask for updates, and download an engine that only its migrations use, unless it is told of one.
const offline = { CHECKPOINT_DISABLE: '1', PRISMA_SCHEMA_ENGINE_BINARY: process.execPath };
const env = { ...Object.fromEntries(inherited), ...offline, BEANSTALK_URL: '', NO_COLOR: '1' };

/** Resolves to all that the command printed, and rejects with it if the command fails or hangs. */
function run(cwd, ...args) {
  return new Promise((resolve, reject) => {
    execFile('npm', args, { cwd, env, timeout: 600_000, maxBuffer: Infinity }, (error, stdout, stderr) => {
      if (error) reject(new Error(`npm ${args.join(' ')} failed in ${cwd}.\n${stdout}${stderr}`));
      else resolve(stdout + stderr);
    }).stdin.end();
  });
}

async function packed() {
  await run('.', 'pack', '--pack-destination', scratch);
  const tarball = join(scratch, readdirSync(scratch)[0]);
  await run('.', 'exec', '--', 'publint', '--strict', tarball);
  await run('.', 'exec', '--', 'attw', '--format', 'ascii', tarball);
  return tarball;
}

async function check(name, source) {
  const folder = join(scratch, name);
  // A project that differs from another only in its versions takes that one's files.
  const { filesFrom = name } = JSON.parse(readFileSync(join(PROJECTS, name, 'package.json'), 'utf8'));
  for (const each of new Set([filesFrom, name])) cpSync(join(PROJECTS, each), folder, { recursive: true });
  writeFileSync(join(folder, 'readme.mts'), /^```ts run\n([^]*?)^```/m.exec(readFileSync('README.md', 'utf8'))[1]);
  cpSync('examples/signup.ts', join(folder, 'signup.ts'));

  const installing = await run(folder, 'install', '--no-audit', '--no-fund', source);
  if (name === 'plain') {
    // What npm says of the machine's own settings is not about the package.
    assert.doesNotMatch(installing.replace(/^npm warn Unknown (user|global|env) config .*$/gm, ''), /warn/i);
    const unwanted = ['fivebeans', 'js-yaml', 'lodash'].filter((each) =>
      existsSync(join(folder, 'node_modules', each)),
    );
    assert.deepEqual(unwanted, []);
  }
  assert.doesNotMatch(await run(folder, 'test'), /DeprecationWarning|ExperimentalWarning|did not exit/);
  console.log(`The project "${name}" works on Node ${process.versions.node}.`);
}

try {
  const source = values.git ? `git+${pathToFileURL(resolve('.'))}` : resolve(values.tarball ?? (await packed()));
  const names = positionals.length > 0 ? positionals : readdirSync(PROJECTS);
  // One that fails lets the others end, since they work in the folder that is then removed.
  const fail = (error) => (console.error(error), (process.exitCode = 1));
  await from(names)
    .pipe(mergeMap((name) => check(name, source).catch(fail), availableParallelism()))
    .forEach(() => undefined);
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
