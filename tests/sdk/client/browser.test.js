import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { hasChromium, sharedBrowser } from '../../console/support.js';
import { cleanEnv, ROOT, run, workspace } from '../../support/processes.js';
import { startServer } from '../../support/server.js';

const visit = await sharedBrowser();
const { outputFiles, metafile } = await build({
  stdin: { contents: "export * from 'evercrew/client';", resolveDir: ROOT },
  absWorkingDir: ROOT,
  tsconfigRaw: {},
  platform: 'browser',
  globalName: 'evercrew',
  bundle: true,
  minify: true,
  metafile: true,
  write: false,
});
const [{ text: bundle }] = outputFiles;

test('a bundle for browsers is small, and has nothing of Node or Zod', () => {
  const OWN = /^(<stdin>|dist\/src\/(sdk\/client|joined)\/[\w-]+\.js)$|node_modules\/eventsource-parser\//;
  expect(Object.keys(metafile.inputs).filter((input) => !OWN.test(input))).toEqual([]);
  expect(bundle).not.toMatch(/node:|\bprocess\.|\bBuffer\b/);
  expect(bundle.length).toBeLessThan(20_000);
});

test("its types hold without Node's", async () => {
  const compilerOptions = { module: 'nodenext', lib: ['es2022', 'dom'], types: [], strict: true, noEmit: true };
  const { dir } = workspace({ 'tsconfig.json': JSON.stringify({ compilerOptions, files: ['page.mts'] }) });
  copyFileSync(join(ROOT, 'tests/fixtures/consumer/client-types.mts'), join(dir, 'page.mts'));
  const args = [join(ROOT, 'node_modules/.bin/tsc'), '--project', dir, '--listFiles'];
  const { code, stdout } = await run(process.execPath, args, { env: cleanEnv() }).exited;
  expect(code, stdout).toBe(0);
  expect(stdout).not.toContain('@types/node');
});

test.skipIf(!hasChromium)('a page uploads a file, streams a reply, and downloads the file', async () => {
  const server = await startServer();
  const { context } = await visit(server, { expected: /404/, bypassCSP: true });
  const page = await context.newPage();
  await page.goto(`${server.url}/healthz`);
  await page.addScriptTag({ content: bundle });

  const seen = await page.evaluate(async () => {
    const client = globalThis.evercrew.createClient({ url: '/' });
    const file = await client.uploadFile(new File(['Héllo'], 'a.txt'));
    const chat = await client.createChat({ agent: 'boss' });
    let reply = '';
    for await (const { text } of client.streamReply(chat.id, 'Hi')) reply = text;
    const { code } = await client.getJob('none').catch((error) => error);
    return { reply, code, file: await (await client.downloadFile(file.id)).text() };
  });
  expect(seen).toEqual({ reply: 'Echo: Hi', code: 'NOT_FOUND', file: 'Héllo' });
});
