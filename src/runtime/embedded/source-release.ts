import { createHash } from 'node:crypto';
import { lstat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { extract } from 'tar';
import { fetchWithProxy } from '../../common/http/fetch.ts';
import { CLI_NAME, CLI_VERSION } from './cache.ts';
import type { BinaryOptions } from './options.ts';

const RELEASE_URL = `https://github.com/temporalio/cli/releases/download/v${CLI_VERSION}`;
const SYSTEMS: Partial<Record<string, string>> = { linux: 'linux', darwin: 'darwin', win32: 'windows' };
const ARCHITECTURES: Partial<Record<string, string>> = { x64: 'amd64', arm64: 'arm64' };

const STALL_MS = 20_000;
const TIMEOUT_MS = 10 * 60_000;
const MAX_BYTES = 300e6;
const REPORT_EVERY_BYTES = 10e6;

export function archiveName(): string {
  const [system, architecture] = [SYSTEMS[process.platform], ARCHITECTURES[process.arch]];
  if (!system || !architecture) throw new Error(`there is no build for ${process.platform} on ${process.arch}`);
  return `temporal_cli_${CLI_VERSION}_${system}_${architecture}.tar.gz`;
}

const megabytes = (bytes: number) => Math.round(bytes / 1e6);

async function get(name: string, options: BinaryOptions): Promise<Buffer> {
  const { releaseUrl = RELEASE_URL, stallMs = STALL_MS, onProgress } = options;
  const controller = new AbortController();
  const giveUp = (ms: number, why: string) => setTimeout(() => controller.abort(new Error(`${name} ${why}`)), ms);
  const stall = giveUp(stallMs, `stalled for ${stallMs / 1000} s`);
  const timeout = giveUp(TIMEOUT_MS, 'took over 10 minutes');
  try {
    const response = await fetchWithProxy(`${releaseUrl}/${name}`, { signal: controller.signal });
    if (!response.ok || !response.body) throw new Error(`${name} was answered with status ${response.status}`);
    const total = Number(response.headers.get('content-length'));
    const chunks: Uint8Array[] = [];
    let received = 0;
    let reported = 0;
    for await (const chunk of response.body) {
      stall.refresh();
      chunks.push(chunk);
      received += chunk.length;
      if (received > MAX_BYTES) throw new Error(`${name} is larger than ${megabytes(MAX_BYTES)} MB`);
      if (received - reported < REPORT_EVERY_BYTES) continue;
      reported = received;
      onProgress?.(`Downloaded ${megabytes(received)}${total ? ` of ${megabytes(total)}` : ''} MB`);
    }
    return Buffer.concat(chunks);
  } finally {
    clearTimeout(stall);
    clearTimeout(timeout);
    controller.abort();
  }
}

/** Downloads the official archive, checks it against the release's `checksums.txt`, and unpacks the binary. */
export async function fetchRelease(folder: string, options: BinaryOptions): Promise<string> {
  const name = archiveName();
  const checksums = (await get('checksums.txt', options)).toString().split('\n');
  const expected = checksums.map((line) => line.trim().split(/\s+\*?/)).find(([, file]) => file === name)?.[0];
  if (!expected) throw new Error(`checksums.txt does not list ${name}`);

  const archive = await get(name, options);
  if (createHash('sha256').update(archive).digest('hex') !== expected.toLowerCase()) {
    throw new Error(`${name} does not match its SHA-256 in checksums.txt`);
  }

  const file = join(folder, name);
  await writeFile(file, archive);
  await extract({ file, cwd: folder, strict: true, preserveOwner: false }, [CLI_NAME]);
  const binary = join(folder, CLI_NAME);
  const unpacked = await lstat(binary).catch(() => undefined);
  if (!unpacked?.isFile()) throw new Error(`${name} holds no file named ${CLI_NAME}`);
  return binary;
}
