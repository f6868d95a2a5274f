import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { build, type BuildOptions } from 'esbuild';
import type * as Root from 'signalstalk';
import { describe, expect, inject, it, onTestFinished } from 'vitest';
import { needs } from './support/tiers.js';

/** The root entry point for a browser. esbuild fails on any Node built-in. */
async function bundle(options: BuildOptions) {
  const { outputFiles, metafile } = await build({
    ...options,
    entryPoints: [fileURLToPath(new URL('../src/index.ts', import.meta.url))],
    bundle: true,
    minify: true,
    platform: 'browser',
    target: 'es2022',
    write: false,
    metafile: true,
  });
  const imports = Object.values(metafile.outputs).flatMap((output) => output.imports.map(({ path }) => path));
  return { code: outputFiles[0]!.text, imports: new Set(imports) };
}

describe('the root entry point', () => {
  it('imports only rxjs, and is at most 4 kB minified and gzipped', async () => {
    const { code, imports } = await bundle({ format: 'esm', external: ['rxjs'] });
    expect(imports).toEqual(new Set(['rxjs']));
    expect(gzipSync(code).length).toBeLessThanOrEqual(4000);
  });

  it('runs in a browser', needs('chromium'), async () => {
    const { code } = await bundle({ format: 'iife', globalName: 'signalstalk' });
    const { chromium } = await import('playwright-core');
    const browser = await chromium.launch({ executablePath: inject('chromium') });
    onTestFinished(() => browser.close());
    const page = await browser.newPage();
    await page.addScriptTag({ content: code });

    const heard = await page.evaluate(async () => {
      const { Emitter, Signal } = Reflect.get(globalThis, 'signalstalk') as typeof Root;
      const heard: string[] = [];
      const [signal, controller] = [new Signal<[string]>(), new AbortController()];
      signal.connect((text) => heard.push(`slot ${text}`), { signal: controller.signal });
      signal.subscribe((text) => heard.push(`subscriber ${text}`));
      await new Emitter()
        .before('saved', () => Promise.resolve().then(() => signal.emit('before')))
        .on('saved', () => controller.abort())
        .addListener({ afterSaved: () => signal.emit('after') })
        .emitAsync('saved');
      return heard;
    });
    expect(heard).toEqual(['slot before', 'subscriber before', 'subscriber after']);
  });
});
