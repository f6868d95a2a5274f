// Bundles a worker in four ways, and runs each bundle alone in an empty folder.
import { build } from 'esbuild';
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import webpack from 'webpack';

const bundlers = {
  async esbuild(format, path, filename) {
    const outfile = join(path, filename);
    return (await build({ entryPoints: ['worker.js'], bundle: true, platform: 'node', format, outfile })).warnings;
  },
  async webpack(format, path, filename) {
    const module = format === 'esm';
    const stats = await promisify(webpack)({
      mode: 'production',
      target: 'node20',
      entry: './worker.js',
      output: { path, filename, module },
      experiments: { outputModule: module },
    });
    return [...stats.compilation.errors, ...stats.compilation.warnings];
  },
};

for (const [name, bundle] of Object.entries(bundlers)) {
  for (const [format, file] of Object.entries({ esm: 'worker.mjs', cjs: 'worker.cjs' })) {
    const cwd = mkdtempSync(join(tmpdir(), 'signalstalk-bundle-'));
    try {
      assert.deepEqual(await bundle(format, cwd, file), []);
      const options = { cwd, encoding: 'utf8', timeout: 60_000 };
      const { status, stdout, stderr } = spawnSync(process.execPath, ['--pending-deprecation', file], options);
      assert.deepEqual(
        { name, format, status, stdout, stderr },
        { name, format, status: 0, stdout: 'hello ada\npage 200 one copy true\n', stderr: '' },
      );
      if (name === 'esbuild') assert.match(readFileSync(join(cwd, file), 'utf8'), /fivebeans[^]*Permission is hereby/);
    } finally {
      rmSync(cwd, { recursive: true });
    }
  }
}
