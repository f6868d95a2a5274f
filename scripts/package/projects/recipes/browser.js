import { svelte } from '@sveltejs/vite-plugin-svelte';
import vue from '@vitejs/plugin-vue';
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { build } from 'vite';

// The frameworks warn of mistakes only in their development builds.
process.env.NODE_ENV = 'development';

/** A script that puts the exports of `entry` in the global `recipe`. */
export async function bundle(entry) {
  const [{ output }] = await build({
    mode: 'development',
    logLevel: 'warn',
    plugins: [vue(), svelte({ configFile: false })],
    define: { 'process.env.NODE_ENV': '"development"' },
    build: { lib: { entry, name: 'recipe', formats: ['iife'], fileName: 'recipe' }, minify: false, write: false },
  });
  return output[0].code;
}

/** Starts a Chromium that can reach no host. */
export function launch() {
  const folders = process.env.PATH.split(delimiter);
  const executablePath =
    process.env.CHROMIUM ??
    ['chromium-headless-shell', 'chromium', 'chromium-browser', 'google-chrome']
      .flatMap((name) => folders.map((folder) => join(folder, name)))
      .find((path) => existsSync(path));
  assert.ok(executablePath, 'The recipes need a browser: apt install chromium, or set CHROMIUM to one.');
  const off = ['gpu', 'quic', 'background-networking', 'component-update', 'sync'].map((name) => `--disable-${name}`);
  return chromium.launch({
    executablePath,
    args: [...off, '--no-proxy-server', '--host-resolver-rules=MAP * ~NOTFOUND'],
  });
}

/** Takes the component of `script` from mounting, through a change of signal, to unmounting. */
export async function checkComponent(browser, script) {
  const page = await browser.newPage();
  page.setDefaultTimeout(15_000);
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => {
    if (['warning', 'error'].includes(message.type())) faults.push(message.text());
  });
  await page.setContent('<main></main>');
  await page.addScriptTag({ content: script });

  const app = await page.evaluateHandle(async () => {
    const { document, recipe } = globalThis;
    const [first, second] = [new recipe.Signal(), new recipe.Signal()];
    return { first, second, ...(await recipe.mount(document.querySelector('main'), first.asObservable())) };
  });
  const until = (what, condition, argument = app) =>
    page.waitForFunction(condition, argument).catch((cause) => {
      throw new Error([`Expected ${what}.`, ...faults].join('\n'), { cause });
    });
  const shows = (expected) =>
    until(`to see "${expected}"`, (text) => globalThis.document.body.innerText === text, expected);

  await shows('unknown');
  await until('mounting to connect', ({ first }) => first.observed);
  await app.evaluate(({ first }) => first.emit(21.5));
  await shows('21.5');
  await app.evaluate(({ first }) => first.emit(0));
  await shows('0.0');

  await app.evaluate(({ pass, second }) => void pass(second.asObservable()));
  await until('a new signal to replace the old', ({ first, second }) => second.observed && !first.observed);
  await app.evaluate(({ second }) => second.emit(-2));
  await shows('-2.0');

  await app.evaluate(({ unmount }) => unmount());
  await until('unmounting to disconnect', ({ first, second }) => !first.observed && !second.observed);
  await shows('');
  assert.deepEqual(faults, []);
}
