import { type ChildProcess, spawnSync } from 'node:child_process';
import { join } from 'node:path';

const TASKKILL_MS = 5000;

/** Where there are process groups, `killTree` needs a process that was spawned `detached`, and so leads one. */
export const HAS_PROCESS_GROUPS = process.platform !== 'win32';

/** Signals a process and all that it has started. Windows has no signals, so there they are killed at once. */
export function killTree(pid: number, signal: NodeJS.Signals): void {
  if (!HAS_PROCESS_GROUPS) {
    // By its whole path, since Windows would look for a bare name in the working folder first.
    const taskkill = join(process.env.SystemRoot ?? 'C:\\Windows', 'System32', 'taskkill.exe');
    const options = { stdio: 'ignore', windowsHide: true, timeout: TASKKILL_MS } as const;
    if (spawnSync(taskkill, ['/pid', String(pid), '/t', '/f'], options).status === 0) return;
  }
  try {
    process.kill(HAS_PROCESS_GROUPS ? -pid : pid, signal);
  } catch {
    // Nothing is left of it, or it is not ours to signal.
  }
}

/** A group outlives its leader. On Windows, though, the pid of a child that has exited may already be another's. */
export function killChildTree({ pid, exitCode, signalCode }: ChildProcess, signal: NodeJS.Signals): void {
  if (pid && (HAS_PROCESS_GROUPS || (exitCode === null && signalCode === null))) killTree(pid, signal);
}
