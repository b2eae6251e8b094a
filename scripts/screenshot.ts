// Makes docs/console.png: the example agent, on its scripted model, at work on a copy of the docs.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { launchChromium } from './harness/browser.ts';
import { runAndCleanUp, Sandbox } from './harness/sandbox.ts';
import { Server } from './harness/server.ts';

const DOCS = fileURLToPath(new URL('../docs', import.meta.url));

runAndCleanUp(async () => {
  const sandbox = new Sandbox();
  cpSync(DOCS, join(sandbox.dir, 'docs'), { recursive: true });
  const server = await Server.start(sandbox, new URL('../examples/assistant.ts', import.meta.url));
  const browser = await launchChromium();
  try {
    const page = await browser.newPage({ viewport: { width: 1360, height: 860 }, deviceScaleFactor: 1.5 });
    const send = async (text: string) => {
      await page.getByRole('textbox', { name: 'Message' }).fill(text);
      await page.keyboard.press('Enter');
    };
    const idle = () => page.getByRole('button', { name: 'Stop' }).waitFor({ state: 'hidden' });
    const said = (text: string) => page.getByRole('region', { name: 'Messages' }).getByText(text).last().waitFor();

    await page.goto(server.url);
    await page.getByRole('button', { name: /^Save a note/ }).click();
    await page.getByRole('button', { name: 'Approve' }).waitFor();

    await page.getByRole('link', { name: 'New chat' }).click();
    await page.getByRole('button', { name: /^Research/ }).click();
    await said('Reply here');
    await page.getByRole('textbox', { name: 'Your answer' }).fill('The heartbeat matters most');
    await page.keyboard.press('Enter');
    await said('Other mentions');
    await idle();
    await send('Find out how schedules and cron work.');
    await said('most to say about "schedules"');
    await idle();
    await page.screenshot({ path: join(DOCS, 'console.png') });
    console.log('Wrote docs/console.png.');
    return 0;
  } finally {
    await browser.close();
  }
});
