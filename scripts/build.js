// Compiles src into dist, and bundles the dashboard's page.
import { buildSync } from 'esbuild';
import { execFileSync } from 'node:child_process';
import { chmodSync, readFileSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';

const { resolve } = createRequire(import.meta.url);
const tsc = resolve('typescript/bin/tsc');

rmSync('dist', { recursive: true, force: true });
execFileSync(process.execPath, [tsc, '--project', 'tsconfig.build.json'], { stdio: 'inherit' });
chmodSync('dist/cli/bin.js', 0o755);

// The bundle holds a copy of uPlot, and so must hold its licence.
const licence = readFileSync(resolve('uplot/LICENSE'), 'utf8');
const notice = `/*! Includes uPlot (https://github.com/leeoniya/uPlot).\n\n${licence}\n*/`;

buildSync({
  entryPoints: ['app.ts', 'app.css', 'index.html', 'icon.svg'].map((file) => `src/dashboard/page/${file}`),
  outdir: 'dist/dashboard/page',
  loader: { '.html': 'copy', '.svg': 'copy' },
  banner: { js: notice, css: notice },
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
});
