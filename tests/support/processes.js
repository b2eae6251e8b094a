import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished, vi } from 'vitest';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CLI = join(ROOT, 'dist/src/cli/main.js');

/** Waits until the probe gives something truthy, and returns that. */
export function until(probe) {
  return vi.waitUntil(probe, { timeout: 90_000, interval: 20 });
}

/** The environment without the settings of whoever runs the tests, apart from where to find Temporal. */
export function cleanEnv(extra = {}) {
  const isSetting = (name) =>
    /^(OPENAI|ANTHROPIC|TEMPORAL|EVERCREW(?!_TEMPORAL_(BIN|SOURCE))|VITEST|NODE_TEST|(NO|FORCE)_COLOR)/.test(name);
  return { ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !isSetting(name))), ...extra };
}

/** A working folder in which `evercrew` can be imported. Removing it also ends the processes started in it. */
export function workspace(files = {}, onFinished = onTestFinished) {
  const dir = mkdtempSync(join(tmpdir(), 'evercrew-'));
  const dataDir = join(dir, '.evercrew');
  const children = [];
  const shared = {};
  const write = (path, content) => {
    mkdirSync(dirname(join(dir, path)), { recursive: true });
    writeFileSync(join(dir, path), content);
  };
  mkdirSync(join(dir, 'node_modules'));
  symlinkSync(ROOT, join(dir, 'node_modules/evercrew'));
  for (const [path, content] of Object.entries(files)) write(path, content);

  /** The embedded server's pid, while it runs. */
  const temporalPid = () => {
    try {
      const { pid } = JSON.parse(readFileSync(join(dataDir, 'temporal/server.json'), 'utf8'));
      return isRunning(pid) ? pid : undefined;
    } catch {
      return undefined;
    }
  };
  const killTemporal = async () => {
    const pid = temporalPid();
    if (!pid) return;
    process.kill(pid, 'SIGKILL');
    await until(() => !isRunning(pid));
  };

  onFinished(async () => {
    await Promise.all(children.map((child) => child.kill('SIGKILL')));
    await killTemporal();
    rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
  });
  return {
    dir,
    dataDir,
    /** Settings for every process that is started here. */
    env: shared,
    write,
    temporalPid,
    killTemporal,
    /** Runs Node with these arguments. */
    node(args, env = {}) {
      const child = run(process.execPath, args, { cwd: dir, env: cleanEnv({ ...shared, ...env }) });
      children.push(child);
      return child;
    },
  };
}

export function run(command, args, options) {
  const child = spawn(command, args, options);
  const exited = once(child, 'close').then(([code, signal]) => {
    handle.hasExited = true;
    return { code, signal, stdout: handle.stdout, stderr: handle.stderr };
  });
  const handle = {
    pid: child.pid,
    stdin: child.stdin,
    stdout: '',
    stderr: '',
    hasExited: false,
    exited,
    kill(signal) {
      child.kill(signal);
      return exited;
    },
    /** Waits for output, and fails at once if the process ends without it. */
    async printed(pattern) {
      const find = () => handle.stdout.match(pattern);
      await until(() => find() || handle.hasExited);
      if (!find()) throw new Error(`The process ended without printing ${pattern}:\n${handle.stdout}${handle.stderr}`);
      return find();
    },
  };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      handle[name] += text;
    });
  }
  return handle;
}

/** Sends SIGSTOP, and waits for it to take effect. On a busy machine, a process may answer a request before that. */
export async function freeze(pid) {
  process.kill(pid, 'SIGSTOP');
  await until(() => execFileSync('ps', ['-o', 'stat=', '-p', String(pid)], { encoding: 'utf8' }).includes('T'));
}

export function isRunning(pid) {
  try {
    process.kill(pid, 0);
    // In a container with no init, a dead orphan stays listed.
    return process.platform !== 'linux' || !/^State:\s+Z/m.test(readFileSync(`/proc/${pid}/status`, 'utf8'));
  } catch {
    return false;
  }
}

export function filesHolding(dir, text) {
  const files = readdirSync(dir, { recursive: true }).map((name) => join(dir, name));
  return files.filter((file) => statSync(file).isFile() && readFileSync(file).includes(text));
}
