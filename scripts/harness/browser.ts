import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';
import { type Browser, chromium } from 'playwright-core';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome', 'google-chrome-stable'];

export const HOW_TO_GET_CHROMIUM =
  'Install it (on Debian: apt-get install chromium), or set EVERCREW_CHROMIUM to the path of Chromium or Chrome.';

/** The browser that the setting names, or else one on PATH. */
export function findChromium(): string | undefined {
  const { EVERCREW_CHROMIUM, PATH = '' } = process.env;
  const onPath = NAMES.flatMap((name) => PATH.split(delimiter).map((folder) => join(folder, name)));
  return EVERCREW_CHROMIUM || onPath.find(isExecutable);
}

export function launchChromium(): Promise<Browser> {
  const executablePath = findChromium();
  if (!executablePath) throw new Error(`Chromium was not found. ${HOW_TO_GET_CHROMIUM}`);
  // Playwright's own flags already turn off the browser's background traffic.
  return chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
