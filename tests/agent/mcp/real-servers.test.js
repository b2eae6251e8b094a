import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { ROOT, until, workspace } from '../../support/processes.js';
import { agentWith, atEnd, EVERYTHING, FILESYSTEM, failureOf } from './helpers.js';

const command = process.execPath;

test.concurrent('server-filesystem reads and writes, refuses, and has its binary files described', async () => {
  const large = 'é😀\n'.repeat(1_000_000);
  const { dir } = workspace({ 'a.png': Buffer.alloc(3000, 1), 'a.bin': Buffer.alloc(10), 'large.txt': large }, atEnd);
  const { call } = agentWith({ command, args: [FILESYSTEM, '.'], cwd: dir, prefix: 'files_' });
  const path = join(dir, 'note.txt');

  await call('files_write_file', { path, content: 'Hello' });
  expect(readFileSync(path, 'utf8')).toBe('Hello');
  expect(await call('files_read_text_file', { path })).toBe('Hello');
  expect((await call('files_read_text_file', { path: join(dir, 'large.txt') })) === large).toBe(true);
  expect(await call('files_read_media_file', { path: join(dir, 'a.png') })).toBe('[image, image/png, 3000 bytes]');
  expect(await call('files_read_media_file', { path: join(dir, 'a.bin') })).toMatch(/^\[resource .*a\.bin.*10 bytes]$/);
  expect(await failureOf(call('files_read_text_file', { path: join(dir, 'none') }))).toContain('ENOENT');
  expect(await failureOf(call('files_write_file', { path }))).toMatch(/^Bad arguments.*'content'/);
});

test.concurrent('server-everything over stdio gives each kind of result, and sees none of this process’s secrets', async () => {
  vi.stubEnv('OPENAI_API_KEY', 'sk-of-this-process');
  vi.stubEnv('EVERCREW_TOKEN', 'token-of-this-process');
  atEnd(() => vi.unstubAllEnvs());
  const env = { SERVICE_TOKEN: 'hunter"two', DATABASE: 'postgres://me:p%40ssword@db/shop', PROJECT: 'evercrew-site' };
  const { call } = agentWith({ command, args: [EVERYTHING, 'stdio'], env });

  const research = call('simulate-research-query', { topic: 'otters' });
  expect(await call('get-sum', { a: 2, b: 3 })).toContain('5');
  expect(await call('get-structured-content', { location: 'Chicago' })).toMatchObject({ temperature: 36 });
  expect(await call('get-tiny-image')).toMatch(/^.{1,100}\n\[image, image\/png, \d+ bytes]\n.{1,100}$/);
  expect(await call('get-resource-links', { count: 1 })).toContain('[link to demo://');
  expect(await call('get-resource-reference', { resourceType: 'Blob' })).toMatch(/\[resource demo:.*, \d+ bytes]/);
  const seen = await call('get-env');
  expect(seen).not.toMatch(/of-this-process|hunter|ssword/);
  expect(JSON.parse(seen)).toMatchObject({ SERVICE_TOKEN: '[redacted]', PROJECT: 'evercrew-site' });
  expect(await research).toContain('Research Report: otters');
});

test.concurrent('server-everything over HTTP is reached again after it dies in mid-call, and after it forgets the session', async () => {
  const folder = workspace({}, atEnd);
  const start = async (PORT) => {
    const args = ['--import', join(ROOT, 'tests/agent/mcp/on-loopback.js'), EVERYTHING, 'streamableHttp'];
    const server = folder.node(args, { PORT });
    return Object.assign(server, { port: (await server.printed(/Port (\d+)\./))[1] });
  };
  const first = await start('0');
  const url = `http://127.0.0.1:${first.port}/mcp`;
  const { agent, call } = agentWith({ url });
  expect(await call('echo', { message: 'one' })).toBe('Echo: one');

  const cutOff = failureOf(call('trigger-long-running-operation', { duration: 600, steps: 1 }));
  await call('echo', { message: 'The long call is under way.' });
  await first.kill('SIGKILL');
  expect(await cutOff).toMatch(/whether it took effect is unknown.*dropped the connection/);

  const second = await start(first.port);
  expect(await call('echo', { message: 'two' })).toBe('Echo: two');
  const sessions = () => [...second.stdout.matchAll(/Session initialized with ID: (\S+)/g)].map(([, id]) => id);
  await fetch(url, { method: 'DELETE', headers: { 'mcp-session-id': await until(() => sessions()[0]) } });
  expect(await call('echo', { message: 'three' })).toBe('Echo: three');

  await agent.close();
  await second.printed(`termination request for session ${await until(() => sessions()[1])}`);
});
