/** Serves the console's static files. They hold no data, so they need no token. */
import { readdirSync, readFileSync } from 'node:fs';
import { extname } from 'node:path';
import { gzipSync } from 'node:zlib';
import type { RequestHandler } from 'express';
import { EvercrewError } from '../../protocol/errors.ts';
import type { Guard } from './guard.ts';
import { sendError } from './respond.ts';

const FOLDER = new URL('../../../console/', import.meta.url);

const TYPES: Record<string, string> = {
  '.html': 'text/html',
  '.js': 'text/javascript',
  '.css': 'text/css',
  '.svg': 'image/svg+xml',
};

const HEADERS = {
  'content-security-policy': [
    "default-src 'none'",
    ...['script', 'style', 'connect', 'worker'].map((kind) => `${kind}-src 'self'`),
    // A file needs the token, so its preview is fetched first.
    "img-src 'self' blob:",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
  ].join('; '),
  'x-frame-options': 'DENY',
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'same-origin',
  vary: 'accept-encoding',
};

interface File {
  name: string;
  plain: Buffer;
  zipped?: Buffer;
}

export function serveConsole(guard: Guard): RequestHandler {
  // Read now, so that a build while the server runs cannot mix two versions.
  const files = new Map<string, File>();
  for (const name of readdirSync(FOLDER)) {
    const plain = readFileSync(new URL(name, FOLDER));
    if (name === 'index.html') files.set('/', { name, plain: withAccess(plain, guard) });
    else files.set(`/console/${name}`, { name, plain });
  }

  return (request, response, next) => {
    const file = files.get(request.path);
    if (!file || !['GET', 'HEAD'].includes(request.method)) return next();
    try {
      guard.checkPublic(request);
    } catch (error) {
      return error instanceof EvercrewError ? sendError(response, error) : next(error);
    }
    const [address = ''] = request.originalUrl.split('?');
    // The page's links are relative, so under a mount path its address must end in a slash.
    if (file.name === 'index.html' && !address.endsWith('/'))
      return response.redirect(`./${address.split('/').at(-1)}/`);
    const isZipped = request.acceptsEncodings('gzip') === 'gzip';
    if (isZipped) file.zipped ??= gzipSync(file.plain);
    const body = (isZipped && file.zipped) || file.plain;
    const isNamedByContent = /-[A-Z0-9]{8}\.\w+$/.test(file.name);
    response.writeHead(200, {
      ...HEADERS,
      ...(isZipped && { 'content-encoding': 'gzip' }),
      'content-type': `${TYPES[extname(file.name)] ?? 'text/plain'}; charset=utf-8`,
      'content-length': body.length,
      'cache-control': isNamedByContent ? 'max-age=31536000, immutable' : 'no-cache',
    });
    response.end(body);
  };
}

/** Lets the page ask for the token before its first request. */
function withAccess(page: Buffer, guard: Guard): Buffer {
  return guard.needsBearerToken ? Buffer.from(String(page).replace('data-access="open"', 'data-access="token"')) : page;
}
