import type { Command } from 'commander';
import { dataOption, examples, parseId, parseText, urlOption, withEnvFile } from './shared.ts';

export function addNotify(program: Command): void {
  program
    .command('notify')
    .summary('wake the skills that wait for a key')
    .description("Sends a notification. It wakes every call of the agent's skills that waits for the key.")
    .argument('<key>', 'what the skill has given to waitFor()', parseText)
    .argument('[data]', 'JSON, a JSON or YAML file, or - to read JSON from standard input', parseText)
    .option('--agent <agent>', "the agent's id or name, where there are several", parseText)
    .option('--id <id>', 'an id of your choice; repeating the command then has no second effect', parseId)
    .addOption(urlOption())
    .addOption(dataOption())
    .option('--json', 'print the outcome as JSON')
    .addHelpText('after', examples(`evercrew notify paid:inv-42 '{"amount":120}'`))
    .action(withEnvFile(async () => (await import('../commands/notify.ts')).notify));
}
