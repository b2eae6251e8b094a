#!/usr/bin/env node
import { Command, InvalidArgumentError } from 'commander';
import { VERSION } from '../version.ts';
import { loadEnvFile } from './env-file.ts';

function parsePort(text: string): number {
  if (!/^\d{1,5}$/.test(text) || Number(text) > 65535)
    throw new InvalidArgumentError('A port is a number from 0 to 65535.');
  return Number(text);
}

const program = new Command('evercrew').description('AI agents that survive anything, on Temporal.').version(VERSION);
program.hook('preAction', (_program, command) => {
  loadEnvFile('.');
  if (command.opts().data) process.env.EVERCREW_DATA = command.opts().data;
});

program
  .command('serve')
  .argument('[module]')
  .option('--port <n>', 'port', parsePort, 7700)
  .option('--host <host>', 'host', '127.0.0.1')
  .option('--data <dir>', 'data')
  .action(async (module, options) => (await import('./commands/serve.ts')).serve(module, options));

program.parseAsync().catch((error) => {
  console.error(error?.name === 'EvercrewError' ? `evercrew: ${error.message}` : error);
  process.exit(1);
});
