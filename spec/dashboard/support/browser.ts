import type { Browser, BrowserContextOptions, Page } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, inject, onTestFinished } from 'vitest';
import { needs } from '../../support/tiers.js';

/** The one name that the browser can resolve, to loopback. */
export const PUBLIC_HOST = 'ops.example.test';

export const PHONE = { viewport: { width: 320, height: 640 }, hasTouch: true, isMobile: true };

let browser: Browser;

/** Defines specs that share a browser, and are skipped where there is none. */
export function inBrowser(title: string, define: () => void) {
  describe(title, needs('chromium'), () => {
    beforeAll(async () => {
      const hosts = `--host-resolver-rules=MAP ${PUBLIC_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1`;
      const args = ['--disable-gpu', '--disable-quic', '--no-proxy-server', hosts];
      // Loading it takes a second, which `npm test` need not pay.
      const { chromium } = await import('playwright-core');
      browser = await chromium.launch({ executablePath: inject('chromium'), args });
    });
    afterAll(() => browser.close());
    define();
  });
}

const REPORT_VIOLATIONS = `addEventListener('securitypolicyviolation', (event) => reportFault(event.violatedDirective))`;

/** Opens a page. Its spec fails if the page throws, breaks its security policy or asks another origin for anything. */
export async function open(url: string, options?: BrowserContextOptions) {
  const context = await browser.newContext(options);
  const page = await context.newPage();
  const faults: string[] = [];
  const requests: string[] = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('request', (request) => {
    const { origin, pathname, search } = new URL(request.url());
    if (origin === new URL(url).origin) requests.push(pathname + search);
    else faults.push(`asked ${origin}`);
  });
  await page.exposeFunction('reportFault', (directive: string) => faults.push(`broke ${directive}`));
  await page.addInitScript(REPORT_VIOLATIONS);
  await page.clock.install();
  onTestFinished(async () => {
    await context.close();
    expect(faults).toEqual([]);
  });
  await page.goto(url);
  return { page, faults, requests, ...helpersOf(page) };
}

function helpersOf(page: Page) {
  const textOf = async (selector: string) => {
    const texts = await page.locator(selector).filter({ visible: true }).allInnerTexts();
    return texts.join(' ').replace(/\s+/g, ' ').trim();
  };
  return {
    /** The text that is on show for `selector`. */
    textOf,
    button: (name: string | RegExp) => page.getByRole('button', { name, exact: true }),
    link: (name: string | RegExp) => page.getByRole('link', { name, exact: true }),
    /** Asserts on that text, and moves the page's clock on until it holds. */
    soon: (selector: string) =>
      expect.poll(
        async () => {
          const text = await textOf(selector);
          await page.clock.fastForward(500);
          return text;
        },
        { interval: 50 },
      ),
  };
}
