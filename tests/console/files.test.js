import { once } from 'node:events';
import { get } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import express from 'express';
import { expect, onTestFinished, test } from 'vitest';
import { serveConsole } from '../../dist/src/server/http/console.js';

async function serve(access) {
  const server = express().use(serveConsole(access)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return async (path, headers = { 'accept-encoding': 'gzip' }) => {
    const [response] = await once(get({ host: '127.0.0.1', port: server.address().port, path, headers }), 'response');
    const body = await buffer(response);
    const text = String(response.headers['content-encoding'] ? gunzipSync(body) : body);
    return { status: response.statusCode, headers: response.headers, bytes: body.length, text };
  };
}

test('every script and style that the page can load comes to under 200 KB, with a strict policy', async () => {
  const read = await serve({ token: 'secret' });
  const paths = new Set(['/']);
  let bytes = 0;
  for (const path of paths) {
    const file = await read(path);
    expect(file.status, path).toBe(200);
    expect(file.headers['content-security-policy']).toMatch(
      /default-src 'none'; script-src 'self';.*frame-ancestors 'none'/,
    );
    expect(file.headers['content-security-policy']).not.toMatch(/unsafe|\*|:/);
    expect(file.headers['cache-control']).toMatch(path === '/' ? 'no-cache' : 'immutable');
    bytes += file.bytes;
    for (const [name] of file.text.matchAll(/[a-z][a-z-]+-[A-Z0-9]{8}\.(?:js|css|svg)/g)) paths.add(`/console/${name}`);
  }
  expect([...paths].join()).toMatch(/main-.*worker-/);
  expect(bytes).toBeLessThan(200_000);
  const { text } = await read('/console/licenses.txt', {});
  for (const name of ['preact', 'marked', 'dompurify', '@dagrejs/dagre']) expect(text).toContain(`\n${name} `);
});

test('it serves only its own files, and with no token only under its own Host', async () => {
  const read = await serve('local');
  expect((await read('/', { host: 'elsewhere.example' })).status).toBe(403);
  for (const path of ['/console/', '/console/../src/index.js', '/console/%2e%2e/workflow-bundle.cjs'])
    expect((await read(path)).status, path).toBe(404);
});
