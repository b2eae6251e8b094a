import { type Command, InvalidArgumentError } from 'commander';
import { DURATION_RULE, parseDuration } from '../../common/duration.ts';
import { dataOption, examples, parseText, urlOption, withEnvFile } from './shared.ts';

const backups = () => import('../commands/backups.ts');

function parseAge(text: string): number {
  const ms = parseDuration(text);
  if (ms === undefined) throw new InvalidArgumentError(`It must be ${DURATION_RULE}.`);
  return ms;
}

export function addMaintenance(program: Command): void {
  program
    .command('backup')
    .summary('write the store and the embedded Temporal to one file')
    .description("Writes the data folder's store and Temporal database to one private file. Stop evercrew first.")
    .argument('<file>', 'the .tar.gz file to write', parseText)
    .addOption(dataOption())
    .option('--replace', 'overwrite the file if it exists')
    .option('--json', 'print the outcome as JSON')
    .addHelpText('after', examples('evercrew backup ~/crew-monday.tar.gz'))
    .action(withEnvFile(async () => (await backups()).backup));

  program
    .command('restore')
    .summary('bring a backup back')
    .description(
      "Checks a backup, and makes it the data folder's content. Its unfinished work goes on at the next start.",
    )
    .argument('<file>', 'a file that "evercrew backup" has written', parseText)
    .addOption(dataOption())
    .option('--replace', 'if the folder holds data, move that aside; it is not deleted')
    .option('--json', 'print the outcome as JSON')
    .addHelpText('after', examples('evercrew restore ~/crew-monday.tar.gz --replace'))
    .action(withEnvFile(async () => (await backups()).restore));

  program
    .command('prune')
    .summary('delete idle chats, and ended jobs, runs and tasks')
    .description('Deletes what has been idle or over for long, without asking. Unfinished work and all it needs stay.')
    .requiredOption('--older-than <age>', DURATION_RULE, parseAge)
    .option('--dry-run', 'only count')
    .addOption(urlOption())
    .addOption(dataOption())
    .option('--json', 'print the counts as JSON')
    .addHelpText('after', examples('evercrew prune --older-than 30d --dry-run', 'evercrew prune --older-than 30d'))
    .action(withEnvFile(async () => (await import('../commands/maintenance.ts')).prune));

  program
    .command('backlog')
    .summary('show how much new work is waiting')
    .description('Shows how many messages and jobs have yet to start, and how long the oldest has waited for capacity.')
    .addOption(urlOption())
    .addOption(dataOption())
    .option('--json', 'print the counts as JSON')
    .addHelpText('after', examples('evercrew backlog'))
    .action(withEnvFile(async () => (await import('../commands/maintenance.ts')).backlog));
}
