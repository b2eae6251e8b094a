import { type Command, Option } from 'commander';
import {
  addGroup,
  contextOption,
  examples,
  limitOption,
  parseId,
  parseText,
  userFilterOption,
  userOption,
  withEnvFile,
} from './shared.ts';

const commands = () => import('../commands/schedules.ts');

export function addSchedules(program: Command): void {
  const { group, list } = addGroup(
    program,
    'schedules',
    'list, show, create and delete the times at which agents start jobs',
  );
  const onSchedule = (name: string, description: string) =>
    group.command(name).description(description).argument('<schedule>', "the schedule's id", parseId);

  group.addHelpText(
    'after',
    examples(
      'evercrew schedules create "Summarize the news" --cron "0 9 * * mon-fri" --timezone Europe/Paris',
      'evercrew schedules create "Remind me of the call" --in 2h --chat monday',
      'evercrew schedules delete ID',
    ),
  );

  list
    .option('--agent <agent>', "only this agent's", parseText)
    .option('--chat <chat>', "only this chat's", parseId)
    .addOption(userFilterOption())
    .addOption(limitOption('schedules'))
    .action(withEnvFile(async () => (await commands()).list));

  onSchedule('show', 'show a schedule with its next times').action(withEnvFile(async () => (await commands()).show));

  group
    .command('create')
    .description('create a schedule, and show its next times')
    .argument('<task>', 'the task of each job, or - to read it from standard input', parseText)
    .option('--cron <cron>', 'fire at these times', parseText)
    .addOption(
      new Option('--at <time>', 'fire once, at a time such as 2027-01-15T09:00').argParser(parseText).conflicts('cron'),
    )
    .addOption(
      new Option('--in <duration>', 'fire once, after a time such as 20min or 3d')
        .argParser(parseText)
        .conflicts(['cron', 'at']),
    )
    .option('--timezone <zone>', 'for --cron and --at, such as Europe/Paris (default: UTC)', parseText)
    .option('--agent <agent>', "the agent's id or name, where there are several", parseText)
    .option('--chat <chat>', 'the chat that each job reports to', parseId)
    .option('--id <id>', 'an id of your choice; repeating the command then makes no second schedule', parseId)
    .addOption(userOption())
    .addOption(contextOption().conflicts('chat'))
    .hook('preAction', (create) => {
      const { cron, at, in: after } = create.opts();
      if (!(cron ?? at ?? after)) create.error('error: give one of --cron, --at and --in');
    })
    .action(withEnvFile(async () => (await commands()).create));

  onSchedule('delete', 'delete a schedule; jobs that it has started go on').action(
    withEnvFile(async () => (await commands()).remove),
  );
}
