import { statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

const POLL_MS = 150;

/**
 * Resolves with the first of the files to differ from how it is at this call, once they have all stopped changing.
 * Polling also sees files that do not exist yet, editors that save by renaming, and folders mounted into a container.
 */
export async function nextChange(files: string[]): Promise<string> {
  const first = files.map(stampOf);
  let changed: string | undefined;
  for (let last = first; ; ) {
    await sleep(POLL_MS);
    const stamps = files.map(stampOf);
    if (changed && stamps.join() === last.join()) return changed;
    changed ??= files.find((_, index) => stamps[index] !== first[index]);
    last = stamps;
  }
}

function stampOf(file: string): string {
  try {
    const stats = statSync(file, { throwIfNoEntry: false });
    return stats?.isFile() ? `${stats.ino}/${stats.size}/${stats.mtimeMs}/${stats.ctimeMs}` : '';
  } catch {
    return '';
  }
}
