// Builds dist: the ES modules that Node runs, and in dist/cjs the declarations and a CommonJS copy. Arguments go to tsc.
import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { addCommonJs } from './build/commonjs.js';
import { includeFivebeans } from './build/fivebeans.js';
import { includePage } from './build/page.js';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');

rmSync('dist', { recursive: true, force: true });
execFileSync(process.execPath, [tsc, '--project', 'tsconfig.build.json', ...process.argv.slice(2)], {
  stdio: 'inherit',
});
chmodSync('dist/cli/bin.js', 0o755);
includeFivebeans();
includePage();
addCommonJs();
// The one source file that is JavaScript already, which both formats use as it is.
const lazyLoader = 'jobs/schedules/load-cron-parser.cjs';
for (const folder of ['dist', 'dist/cjs']) cpSync(`src/${lazyLoader}`, `${folder}/${lazyLoader}`);
