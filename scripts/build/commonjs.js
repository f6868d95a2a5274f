import { transformSync } from 'esbuild';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, posix } from 'node:path';

/** Only Node runs these, and never through `require`. */
const LEFT_OUT = /^(cjs|cli|dashboard[\\/]page)[\\/]/;

function write(file, text) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}

/**
 * Adds dist/cjs, for loaders that cannot require an ES module, such as Jest's. Node and bundlers take the ES modules
 * for `require` too, so that a process has one copy. The declarations exist once as well, on the CommonJS side, since
 * an ES module may import from there but not always the other way round.
 */
export function addCommonJs() {
  for (const name of readdirSync('dist', { recursive: true })) {
    if (!name.endsWith('.js') || LEFT_OUT.test(name)) continue;
    const options = { format: 'cjs', sourcefile: name, logOverride: { 'empty-import-meta': 'error' } };
    write(`dist/cjs/${name}`, transformSync(readFileSync(`dist/${name}`, 'utf8'), options).code);
  }
  rmSync('dist/cjs/cli', { recursive: true });
  write('dist/cjs/package.json', '{ "type": "commonjs", "sideEffects": false }\n');

  for (const target of Object.values(JSON.parse(readFileSync('package.json', 'utf8')).exports)) {
    if (!target.require) continue;
    const path = posix.relative(posix.dirname(target.import), target.require.default);
    write(target.import.replace(/\.js$/, '.d.ts'), `export * from './${path}';\n`.replace('./../', '../'));
  }
}
