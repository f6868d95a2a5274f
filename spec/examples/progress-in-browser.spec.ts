import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { expect, it, onTestFinished } from 'vitest';
import { inBrowser, open } from '../dashboard/support/browser.js';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** Runs the example until the spec ends. `nextLine` waits for the next line that it prints. */
async function startExample() {
  const child = spawn(process.execPath, ['node_modules/jiti/lib/jiti-cli.mjs', 'examples/progress-in-browser.ts'], {
    cwd: root,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  onTestFinished(async () => {
    child.kill();
    await exited;
  });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const nextLine = async () => String((await lines.next()).value);
  return { url: (await nextLine()).replace('Open ', ''), nextLine };
}

inBrowser('the example that shows progress in a browser', () => {
  it('shows the progress as text, and cancels the job when the page closes', async () => {
    const { url, nextLine } = await startExample();
    const { page, textOf } = await open(`${url}?pages=1000&title=${encodeURIComponent('<b>Q1</b>')}`);

    await expect.poll(() => textOf('#status')).toMatch(/^<b>Q1<\/b>: page \d+ of 1000$/);
    const percent = async () => Number(await page.locator('progress').getAttribute('value'));
    const earlier = await percent();
    await expect.poll(percent).toBeGreaterThan(earlier);

    await page.close();
    expect(await nextLine()).toBe('<b>Q1</b>: cancelled');
  });

  it('closes its EventSource when the job ends, so that the job is not enqueued again', async () => {
    const { url, nextLine } = await startExample();
    const { page, textOf } = await open(`${url}missing`);
    await page.addInitScript(
      'EventSource = class extends EventSource { constructor(url) { super(url); window.source = this; } }',
    );
    await page.goto(`${url}?pages=2`);

    await expect.poll(() => textOf('#status')).toBe('Done');
    expect(await page.locator('progress').getAttribute('value')).toBe('100');
    expect(await page.evaluate('source.readyState === EventSource.CLOSED')).toBe(true);
    expect(await nextLine()).toBe('Sales: finished');
  });
});
