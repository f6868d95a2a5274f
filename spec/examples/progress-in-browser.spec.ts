import { expect, it } from 'vitest';
import { inBrowser, open } from '../dashboard/support/browser.js';
import { startExample } from '../support/run-example.js';

inBrowser('the example that shows progress in a browser', () => {
  it('shows the progress as text, and cancels the job when the page closes', async () => {
    const { url, nextLine } = await startExample('examples/progress-in-browser.ts');
    const { page, textOf } = await open(`${url}?pages=1000&title=${encodeURIComponent('<b>Q1</b>')}`);

    await expect.poll(() => textOf('#status')).toMatch(/^<b>Q1<\/b>: page \d+ of 1000$/);
    const percent = async () => Number(await page.locator('progress').getAttribute('value'));
    const earlier = await percent();
    await expect.poll(percent).toBeGreaterThan(earlier);

    await page.close();
    expect(await nextLine()).toBe('<b>Q1</b>: cancelled');
  });

  it('closes its EventSource when the job ends, so that the job is not enqueued again', async () => {
    const { url, nextLine } = await startExample('examples/progress-in-browser.ts');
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
