import { execFileSync, spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { killTree } from '../../common/kill-tree.ts';
import { pause, pauseSync } from './pause.ts';

/** A pid can be reused by another process, so the start time (`birth`) is kept with it. */
export interface ProcessId {
  pid: number;
  birth: string;
}

const WINDOWS = process.platform === 'win32';
const KEPT_VARIABLES = ['PATH', 'HOME', 'TMPDIR', 'SystemRoot', 'USERPROFILE', 'TEMP'];
const KILL_WAIT_MS = 4000;

/** Enough for a wrapper script to run, and no keys or `TEMPORAL_*` settings. */
export function minimalEnvironment(): NodeJS.ProcessEnv {
  return Object.fromEntries(KEPT_VARIABLES.map((name) => [name, process.env[name]]));
}

function birthFromProc(pid: number): string | undefined {
  const stat = readFileSync(`/proc/${pid}/stat`, 'utf8');
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  const [state, threads, startTicks] = [fields[0], fields[17], fields[19]];
  // A process shows as a zombie once its first thread is gone, but keeps its files and ports until its last is.
  if ((state === 'Z' || state === 'X') && Number(threads) <= 1) return undefined;
  return `${readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim()} ${startTicks}`;
}

function outputOf(command: string, args: string[]): string {
  const env = { ...minimalEnvironment(), LC_ALL: 'C', TZ: 'UTC' };
  return execFileSync(command, args, { env, encoding: 'utf8', stdio: 'pipe', windowsHide: true }).trim();
}

/** When the process began, in no particular format, or nothing if it is not running. */
function birthOf(pid: number): string | undefined {
  try {
    if (process.platform === 'linux') return birthFromProc(pid);
    if (WINDOWS) return outputOf('powershell', ['-NoProfile', `(Get-Process -Id ${pid}).StartTime.Ticks`]) || undefined;
    return /^[^Z\s]\S*\s+(.+)/.exec(outputOf('/bin/ps', ['-o', 'state=', '-o', 'lstart=', '-p', String(pid)]))?.[1];
  } catch (error) {
    // Being unable to look, as when file descriptors run out, must not pass for the process having gone.
    const { code, status } = error as { code?: string; status?: number | null };
    if (code === 'ENOENT' || code === 'ESRCH' || status === 1) return undefined;
    throw error;
  }
}

export function isRunning({ pid, birth }: ProcessId): boolean {
  return birthOf(pid) === birth;
}

/** Cheap enough for a timer on any system, at the price of trusting the pid where there is no `/proc`. */
export function seemsRunning(target: ProcessId): boolean {
  try {
    return process.platform === 'linux' ? isRunning(target) : process.kill(target.pid, 0);
  } catch {
    return false;
  }
}

/** Kills a process, and returns a test of whether it is still worth waiting for. */
function kill(target: ProcessId): () => boolean {
  if (!isRunning(target)) return () => false;
  // The whole tree, in case the binary is a wrapper with the server as its child.
  killTree(target.pid, 'SIGKILL');
  const deadline = performance.now() + KILL_WAIT_MS;
  return () => isRunning(target) && performance.now() < deadline;
}

/**
 * Ends a server at once. A graceful shutdown takes over a second and saves nothing more, because whatever it has
 * acknowledged is already on disk.
 */
export async function stopProcess(target: ProcessId): Promise<void> {
  const shouldWait = kill(target);
  while (shouldWait()) await pause(5);
}

export function stopProcessSync(target: ProcessId): void {
  const shouldWait = kill(target);
  while (shouldWait()) pauseSync(5);
}

/** A shell that becomes the command once it reads a line, and ends if its parent dies first. */
const GATE = 'read -r _ && exec "$0" "$@" </dev/null';

/**
 * Starts a command in a process group of its own, out of reach of the terminal's Ctrl-C. It runs only after `record`
 * has returned, so that no crash leaves a server that nobody knows of.
 */
export function spawnRecorded(
  [command, ...args]: [string, ...string[]],
  { cwd, output, record }: { cwd: string; output: number; record: (id: ProcessId) => void },
): ProcessId {
  const child = spawn(WINDOWS ? command : '/bin/sh', WINDOWS ? args : ['-c', GATE, command, ...args], {
    cwd,
    env: minimalEnvironment(),
    stdio: [WINDOWS ? 'ignore' : 'pipe', output, output],
    detached: true,
    windowsHide: true,
  });
  // Either failure shows as a process that is not running.
  child.on('error', () => {});
  child.stdin?.on('error', () => {});
  child.unref();
  try {
    const birth = child.pid && birthOf(child.pid);
    if (!child.pid || !birth) throw new Error(`${command} could not be started`);
    const id = { pid: child.pid, birth };
    record(id);
    child.stdin?.end('\n');
    return id;
  } catch (error) {
    child.kill('SIGKILL');
    throw error;
  }
}
