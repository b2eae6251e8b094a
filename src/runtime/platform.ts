import { readFileSync } from 'node:fs';
import { EvercrewError } from '../protocol/errors.ts';

const BUILDS = ['darwin-arm64', 'darwin-x64', 'linux-arm64', 'linux-x64', 'win32-x64'];

/** Says so where Temporal's worker cannot run. Its own error names only a file that it could not find or load. */
export async function assertSupportedPlatform(): Promise<void> {
  const problem = missingBuild();
  if (!problem) return;
  // It may have been built from source.
  await import('@temporalio/worker').catch((cause) => {
    throw new EvercrewError('SETUP', `Temporal's worker has no build for ${problem}`, { cause });
  });
}

function missingBuild(): string | undefined {
  const platform = `${process.platform}-${process.arch}`;
  if (platform === 'win32-arm64') return 'Windows on Arm. Run evercrew in WSL, or with the x64 build of Node.';
  if (!BUILDS.includes(platform)) return `${platform}. Use Linux or macOS on x64 or arm64, or Windows on x64.`;
  if (!usesMusl()) return undefined;
  return 'Linux with musl, such as Alpine. Use a system with glibc, such as the image node:22-bookworm-slim.';
}

function usesMusl(): boolean {
  try {
    return readFileSync('/proc/self/maps', 'utf8').includes('/ld-musl-');
  } catch {
    return false;
  }
}
