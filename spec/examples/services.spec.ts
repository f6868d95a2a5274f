import { expect, it } from 'vitest';
import { inBrowser, open } from '../dashboard/support/browser.js';
import { startExample } from '../support/run-example.js';

inBrowser('the example with several services', () => {
  it('brings a committed order to two services and the page, and one that was rolled back to none', async () => {
    const { url, nextLine } = await startExample('examples/services/main.ts');
    const { page, textOf } = await open(url);
    const order = async (item: string, answer: string) => {
      await page.locator('input').fill(item);
      await page.locator('button').click();
      await expect.poll(() => textOf('output')).toBe(answer);
    };
    await order('moon', 'Out of stock.');
    await order('<b>beans</b>', 'Thank you.');

    await expect.poll(() => textOf('ul')).toBe('Order 1: <b>beans</b>');
    expect([await nextLine(), await nextLine()].sort()).toEqual(['billing has order 1', 'mail has order 1']);
  });
});
