import { buildSync } from 'esbuild';
import { readFileSync, writeFileSync } from 'node:fs';

const FOLDER = 'dist/dashboard/page';

/** Bundles the dashboard's page, and puts its files into the module that serves them. */
export function includePage() {
  // The bundle holds copies of these, and so must hold their licences.
  const noticeOf = (name) => `/*! Includes ${name}.\n\n${readFileSync(`node_modules/${name}/LICENSE`, 'utf8')}\n*/`;

  buildSync({
    entryPoints: ['app.tsx', 'app.css', 'index.html', 'icon.svg'].map((file) => `src/dashboard/page/${file}`),
    outdir: FOLDER,
    loader: { '.html': 'copy', '.svg': 'copy' },
    banner: { js: noticeOf('preact') + noticeOf('uplot'), css: noticeOf('uplot') },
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
