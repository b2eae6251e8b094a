import { once } from 'node:events';
import { get } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { startServer } from '../support/server.js';

async function serve(env) {
  const { port } = new URL((await startServer({ module: false, env })).url);
  return async (path, headers = { 'accept-encoding': 'gzip' }) => {
    const [response] = await once(get({ host: '127.0.0.1', port, path, headers }), 'response');
    const body = await buffer(response);
    const text = String(response.headers['content-encoding'] ? gunzipSync(body) : body);
    return { status: response.statusCode, headers: response.headers, bytes: body.length, text };
  };
}

test('every script and style that the page can load comes to under 200 KB, with a strict policy', async () => {
  const read = await serve({ EVERCREW_TOKEN: 'secret' });
  const paths = new Set(['/']);
  let bytes = 0;
  for (const path of paths) {
    const file = await read(path);
    expect(file.status, path).toBe(200);
    expect(file.headers['content-security-policy']).toMatch(
      /default-src 'none'; script-src 'self';.*frame-ancestors 'none'/,
    );
    expect(file.headers['content-security-policy'].replace("img-src 'self' blob:", '')).not.toMatch(/unsafe|\*|:/);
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
  const read = await serve({});
  expect((await read('/', { host: 'elsewhere.example' })).status).toBe(403);
  for (const path of ['/console/', '/console/../src/index.js', '/console/%2e%2e/workflow-bundle.cjs'])
    expect((await read(path)).status, path).toBe(404);
});
