import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ready } from './ready.js';

ready();

// The command runs in this process rather than in a child, so that signals reach it.
const command = new URL('../dist/src/cli/main.js', import.meta.url);
const example = relative('.', fileURLToPath(new URL('../examples/assistant.ts', import.meta.url)));
process.argv = [process.execPath, fileURLToPath(command), 'serve', example, ...process.argv.slice(2)];
await import(command.href);
