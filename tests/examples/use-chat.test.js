import { cpSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { stalls } from 'evercrew/testing';
import { expect, onTestFinished, test } from 'vitest';
import { button, hasChromium, sees, sharedBrowser, type } from '../console/support.js';
import { ROOT, workspace } from '../support/processes.js';
import { held } from '../support/protocols.js';
import { startStage } from '../support/stage.js';

const visit = await sharedBrowser();

async function startExample(env = {}) {
  const folder = workspace({ 'package.json': '{ "type": "module" }' });
  cpSync(join(ROOT, 'examples'), join(folder.dir, 'examples'), { recursive: true });
  for (const name of ['ai', '@ai-sdk', 'react', 'react-dom', 'esbuild', 'express', 'zod'])
    symlinkSync(join(ROOT, 'node_modules', name), join(folder.dir, 'node_modules', name));
  const server = {
    async start(PORT) {
      server.process = folder.node([join(ROOT, 'node_modules/.bin/jiti'), 'examples/use-chat/main.ts'], {
        ...env,
        PORT,
      });
      [server.url] = await server.process.printed(/http:\S+/);
    },
  };
  await server.start('0');
  // A new chat has no updates yet, and a killed server refuses connections.
  const page = await (await visit(server, { expected: /Failed to load resource/ })).context.newPage();
  await page.goto(server.url);
  return { server, page, replies: () => page.locator('article:has(h2:text("Agent")) p').allTextContents() };
}

test.skipIf(!hasChromium)("use-chat/main.ts asks for an approval, and shows a worker's report", async () => {
  const { page, replies } = await startExample();
  await type(page, 'Message', 'Collect my kettle');
  await button(page, 'Yes').waitFor();
  await page.reload();
  await button(page, 'Yes').click();
  await sees(page, 'A courier will collect');
  await page.getByRole('button', { name: 'Send', disabled: false }).waitFor();
  await type(page, 'Message', 'Research a better one');
  await expect
    .poll(replies, { timeout: 60_000 })
    .toEqual([
      'A courier will collect the kettle tomorrow.',
      'Find a better kettle. (completed)',
      'A worker is on it.',
      'Find a better kettle. (completed)',
      'The steel kettle has the fewest returns.',
    ]);
});

test.skipIf(!hasChromium)('it shows a reply once through a reload, a retry and kill -9, and can stop one', async () => {
  const stage = await startStage();
  onTestFinished(() => stage.close());
  const { server, page, replies } = await startExample(stage.env);
  const broken = held('Old words', '', { ending: 'break' });
  await type(page, 'Message', stage.play(broken.reply, stalls('New words'), 'The whole reply.', stalls('Again')).text);
  await sees(page, 'Old words');
  await page.reload();
  await sees(page, 'Old words');
  broken.open();
  await sees(page, 'New words');
  await server.process.kill('SIGKILL');
  await server.start(new URL(server.url).port);
  await expect.poll(replies, { timeout: 60_000 }).toEqual(['The whole reply.']);
  await page.getByRole('alert').waitFor({ state: 'detached' });

  await button(page, 'Regenerate').click();
  await sees(page, 'Again');
  await button(page, 'Stop').click();
  await page.getByRole('button', { name: 'Send', disabled: false }).waitFor();
  expect(await replies()).toEqual(['Again']);
});
