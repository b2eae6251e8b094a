import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { afterAll, expect, onTestFinished } from 'vitest';
import { findChromium, HOW_TO_GET_CHROMIUM, launchChromium } from '../../scripts/harness/browser.ts';

const AXE = readFileSync(createRequire(import.meta.url).resolve('axe-core/axe.min.js'), 'utf8');
const WIDE = { width: 1360, height: 820 };
export const PHONE = { width: 390, height: 720 };

export const hasChromium = findChromium() !== undefined;
if (!hasChromium && process.env.CI) throw new Error(`CI needs Chromium. ${HOW_TO_GET_CHROMIUM}`);
if (!hasChromium)
  console.warn(`Chromium was not found, so the console's browser tests are skipped. ${HOW_TO_GET_CHROMIUM}`);

/** One browser for a file. Gives a function that starts a visit: a profile of its own, in which tabs can be opened. */
export async function sharedBrowser() {
  const browser = hasChromium ? await launchChromium() : undefined;
  afterAll(() => browser?.close());

  /** The test fails on a console error that `expected` does not match, and on a request to another host. */
  return async function visit(server, { expected, token, ...options } = {}) {
    const localStorage = [{ name: 'evercrew.token', value: token }];
    const storageState = { cookies: [], origins: token ? [{ origin: server.url, localStorage }] : [] };
    const context = await browser.newContext({ viewport: WIDE, reducedMotion: 'reduce', storageState, ...options });
    context.setDefaultTimeout(60_000);
    const faults = [];
    const requests = [];
    context.on('console', (message) => {
      if (message.type() === 'error' && !expected?.test(message.text()))
        faults.push(`${message.text()} ${message.location().url}`);
    });
    context.on('weberror', (failure) => faults.push(failure.error().stack));
    context.on('dialog', (dialog) => faults.push(`A dialog: ${dialog.message()}`) && dialog.dismiss());
    context.on('request', (request) => requests.push(request.url()));
    onTestFinished(async () => {
      await context.close();
      expect(faults).toEqual([]);
      expect(requests.filter((url) => !url.replace(/^blob:/, '').startsWith(`${server.url}/`))).toEqual([]);
    });

    async function open(address = '') {
      const page = await context.newPage();
      await page.goto(`${server.url}/#/${address}`);
      return page;
    }
    return { context, requests, open };
  };
}

export const button = (within, name) => within.getByRole('button', { name, exact: true });
export const link = (within, name) => within.getByRole('link', { name });
export const messages = (page) => page.getByRole('region', { name: 'Messages' });
export const crew = (page) => page.getByRole('complementary', { name: 'Crew' });

/** Waits for a text to show. */
export function sees(within, text) {
  return within.getByText(text).first().waitFor();
}

export async function type(within, field, text, key = 'Enter') {
  const box = within.getByRole('textbox', { name: field });
  await box.fill(text);
  await box.press(key);
}

/** No serious axe finding, light or dark. With EVERCREW_SCREENSHOTS set to a folder, it also saves pictures there. */
export async function audit(page, name) {
  if (!(await page.evaluate(() => 'axe' in window))) await page.evaluate(AXE);
  for (const colorScheme of ['dark', 'light']) {
    await page.emulateMedia({ colorScheme });
    const options = { resultTypes: ['violations'], ...(colorScheme === 'dark' && { runOnly: ['color-contrast'] }) };
    const { violations } = await page.evaluate((given) => window.axe.run({ ...given, preload: false }), options);
    const findings = violations
      .filter(({ impact }) => impact === 'serious' || impact === 'critical')
      .flatMap(({ id, nodes }) => nodes.map(({ html, failureSummary }) => `${id}: ${html} ${failureSummary}`));
    expect(findings, `${name}, ${colorScheme}`).toEqual([]);
  }
  const spills = () =>
    [...document.querySelectorAll('html, .page-head, .page-scroll, .transcript, .panel')]
      .filter((box) => box.scrollWidth > box.clientWidth)
      .map((box) => box.className);
  expect(await page.evaluate(spills), `what scrolls sideways in ${name}`).toEqual([]);
  if (process.env.EVERCREW_SCREENSHOTS) await photograph(page, join(process.env.EVERCREW_SCREENSHOTS, name));
}

async function photograph(page, path) {
  const own = page.viewportSize();
  for (const [width, viewport] of Object.entries({ narrow: PHONE, wide: WIDE })) {
    await page.setViewportSize(viewport);
    for (const colorScheme of ['dark', 'light']) {
      await page.emulateMedia({ colorScheme });
      await page.evaluate(() => new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve))));
      await page.screenshot({ path: `${path}-${width}-${colorScheme}.png` });
    }
  }
  await page.setViewportSize(own);
}
