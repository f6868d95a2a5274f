import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { full } from '../support/tiers.js';
import { bin, downAddress, project, worker } from './support.js';

/** Lists every module that a process loads, by `import` or by `require`, in the file `loaded`. */
const TRACE = {
  'trace.js': `
    import { appendFileSync } from 'node:fs';
    import { createRequire, register } from 'node:module';
    register('./hooks.js', import.meta.url);
    process.on('exit', () => appendFileSync('loaded', Object.keys(createRequire(import.meta.url).cache).join('\\n')));`,
  'hooks.js': `
    import { appendFileSync } from 'node:fs';
    export const load = (url, context, next) => (appendFileSync('loaded', url + '\\n'), next(url, context));`,
  'jobs.ts': worker(),
  'plain.js': worker(),
};

async function filesLoadedBy(...args: string[]) {
  const { launch, path } = project(await downAddress(), TRACE);
  await launch(process.execPath, '--import', './trace.js', ...args).ended;
  return readFileSync(path('loaded'), 'utf8');
}

/** The packages, and the folders of the built package, that `node ...args` loads. */
async function loadedBy(...args: string[]) {
  const names = (await filesLoadedBy(...args))
    .split('\n')
    .map((file) => /.*\/node_modules\/([^/]+)/.exec(file)?.[1] ?? /\/(dist\/\w+)\//.exec(file)?.[1]);
  return [...new Set(names)];
}

const ON_DEMAND = [
  'typescript',
  'uplot',
  'cron-parser',
  'luxon',
  'encoding-sniffer',
  'dist/dashboard',
  'dist/embedded',
];

describe('what gets loaded', () => {
  it.each([
    ['signalstalk', 'dist/signal'],
    ['signalstalk/jobs', 'dist/beanstalk'],
  ])('leaves the command and the dashboard out of %s', async (entry, needed) => {
    const loaded = await loadedBy('--input-type=module', '--eval', `import '${entry}'`);
    expect(loaded).toContain(needed);
    for (const name of [...ON_DEMAND, 'commander', 'dist/cli', 'fivebeans', 'js-yaml'])
      expect(loaded).not.toContain(name);
  });

  it("loads a worker's listener only for --metrics-port", full, async () => {
    const work = [bin, 'jobs.ts', '--embedded', '--drain'];
    expect(await filesLoadedBy(...work)).not.toMatch(/work\/metrics|node:http/);
    expect(await filesLoadedBy(...work, '--metrics-port', '0')).toContain('work/metrics');
  });

  it('loads no compiler for a JavaScript worker', full, async () => {
    const loaded = await loadedBy(bin, 'plain.js', '--embedded', '--drain');
    expect(loaded).toContain('dist/embedded');
    expect(loaded).not.toContain('typescript');
  });

  it('leaves the compiler and the servers to the commands that need them', full, async () => {
    const loaded = await loadedBy(bin, 'stats');
    expect(loaded).toContain('commander');
    for (const name of ON_DEMAND) expect(loaded).not.toContain(name);
    const working = await loadedBy(bin, 'jobs.ts', '--embedded', '--drain');
    expect(working).toEqual(expect.arrayContaining(['typescript', 'dist/embedded']));
    expect(working).not.toContain('dist/dashboard');
  });
});
