import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ready } from './ready.js';

ready();

// npm passes a signal to the shell that it ran this with, and some shells die of it without passing it on.
const shell = process.ppid;
if (process.env.npm_lifecycle_event === 'start') {
  setInterval(() => process.ppid === shell || process.kill(process.pid, 'SIGTERM'), 250).unref();
}

// The command runs in this process rather than in a child, so that signals reach it.
const command = new URL('../dist/src/cli/main.js', import.meta.url);
const example = relative('.', fileURLToPath(new URL('../examples/assistant.ts', import.meta.url)));
process.argv = [process.execPath, fileURLToPath(command), 'serve', example, ...process.argv.slice(2)];
await import(command.href);
