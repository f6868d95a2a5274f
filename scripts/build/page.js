import { buildSync } from 'esbuild';
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const { resolve } = createRequire(import.meta.url);
const FOLDER = 'dist/dashboard/page';

/** Bundles the dashboard's page, and puts its files into the module that serves them. */
export function includePage() {
  // The bundle holds a copy of uPlot, and so must hold its licence.
  const licence = readFileSync(resolve('uplot/LICENSE'), 'utf8');
  const notice = `/*! Includes uPlot (https://github.com/leeoniya/uPlot).\n\n${licence}\n*/`;

  buildSync({
    entryPoints: ['app.ts', 'app.css', 'index.html', 'icon.svg'].map((file) => `src/dashboard/page/${file}`),
    outdir: FOLDER,
    loader: { '.html': 'copy', '.svg': 'copy' },
    banner: { js: notice, css: notice },
    bundle: true,
    minify: true,
    format: 'esm',
    target: 'es2022',
  });

  const names = ['app.js', 'app.css', 'index.html', 'icon.svg'];
  const files = Object.fromEntries(names.map((name) => [name, readFileSync(`${FOLDER}/${name}`, 'utf8')]));
  writeFileSync(
    'dist/dashboard/page-files.js',
    `const files = ${JSON.stringify(files)};\nexport const pageFile = async (name) => files[name];\n`,
  );
}
