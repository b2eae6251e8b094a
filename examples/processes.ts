// Runs a server and its clients as separate processes in a temporary folder, so that one command can show them all.
// In your own project, you would start each of them in a terminal or under a process manager.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { constants, tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';

const require = createRequire(import.meta.url);
const cwd = mkdtempSync(join(tmpdir(), 'evercrew-example-'));
const children = new Map<ChildProcess, Promise<unknown>>();
let isStopping = false;

// Your settings are left out, apart from where to find Temporal, so that no real model or deployment is reached.
const SETTING = /^(OPENAI_|ANTHROPIC_|TEMPORAL_|EVERCREW_(?!TEMPORAL_(BIN|SOURCE)$)|FORCE_COLOR)/;
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !SETTING.test(name)));
if (env.EVERCREW_TEMPORAL_BIN?.match(/[/\\]/)) env.EVERCREW_TEMPORAL_BIN = resolve(env.EVERCREW_TEMPORAL_BIN);

/** Starts the command of an installed package, as `npx` would. */
export function start(command: 'evercrew' | 'jiti', ...args: string[]) {
  if (isStopping) throw new Error('The example is stopping.');
  const manifest = require.resolve(`${command}/package.json`);
  const script = join(dirname(manifest), require(manifest).bin[command]);
  const child = spawn(process.execPath, [script, ...args], { cwd, env });
  const closed = once(child, 'close');
  children.set(child, closed);
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (text: string) => {
      output += text;
      child.emit('output');
    });
  }
  const failure = () => new Error(`"${command} ${args.join(' ')}" has stopped:\n${output}`);

  return {
    /** Waits for output that matches, and returns the match. */
    printed: (pattern: RegExp) =>
      new Promise<string>((found, failed) => {
        const look = () => {
          const match = pattern.exec(output);
          if (match) found(match[0]);
        };
        child.on('output', look);
        look();
        closed.then(() => failed(failure()), failed);
      }),
    /** Waits for the process to succeed, and returns all that it printed. */
    async finished() {
      const [code] = await closed;
      if (code !== 0) throw failure();
      return output.trimEnd();
    },
  };
}

/** Starts `evercrew serve` on a free port. The processes that are started after it connect to it. */
export async function serve(...modules: string[]) {
  const server = start('evercrew', 'serve', ...modules, '--port', '0');
  env.EVERCREW_URL = await server.printed(/(?<=listening on )http:\S+(?=\s)/);
  return server;
}

/** Runs the example, then stops its processes and removes the folder, also after a failure or Ctrl-C. */
export function runExample(main: () => Promise<void>): void {
  async function stop(code: number, message?: string) {
    if (isStopping) return;
    isStopping = true;
    if (message) console.error(`\n${message}`);
    // The server was started first and stops last, so that its clients do not try to reconnect.
    for (const [child, closed] of [...children].reverse()) {
      child.kill();
      await closed.catch(() => {});
    }
    rmSync(cwd, { recursive: true, force: true, maxRetries: 5 });
    process.exit(code);
  }

  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => stop(128 + constants.signals[signal], 'Interrupted.'));
  }
  main().then(
    () => stop(0),
    (error: Error) => stop(1, `Failed: ${error.message}`),
  );
}
