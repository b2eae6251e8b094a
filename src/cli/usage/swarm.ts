import { type Command, Option } from 'commander';
import { REQUEST_STATUSES } from '../../protocol/resources.ts';
import {
  addGroup,
  contextOption,
  dataOption,
  examples,
  limitOption,
  parseId,
  parseText,
  urlOption,
  userFilterOption,
  userOption,
  wholeNumber,
  withEnvFile,
} from './shared.ts';

const commands = () => import('../commands/swarm.ts');

export function addSwarm(program: Command): void {
  const { group, list } = addGroup(program, 'agents', 'list hosted and remote agents, or forget one');
  list.description('list agents (the default)').action(withEnvFile(async () => (await commands()).list));
  group
    .command('forget')
    .description('forget a remote agent and its mail, or a hosted one that is gone')
    .argument('<agent>', "the agent's name", parseText)
    .action(withEnvFile(async () => (await commands()).forget));

  addGroup(program, 'tasks', 'list the tasks that agents have been given')
    .list.option('--agent <agent>', "only this agent's", parseText)
    .addOption(new Option('--status <status>', 'only those with this status').choices(REQUEST_STATUSES))
    .addOption(userFilterOption())
    .addOption(limitOption('tasks'))
    .action(withEnvFile(async () => (await commands()).listTasks));

  program
    .command('send')
    .summary('give any agent a task, and print its result')
    .description(
      'Gives a hosted or remote agent a task, and waits for the result. The task goes on if you stop waiting.',
    )
    .argument('<agent>', "the agent's id or name", parseText)
    .argument('<task>', 'a JSON object, or a text to send as {"task": TEXT}; - reads standard input', parseText)
    .option('--type <type>', 'its taskType', parseText)
    .option('--id <id>', 'sending again with this id starts nothing new, and waits for the same task', parseId)
    .option('--timeout <seconds>', 'when the task fails unanswered (default: an hour)', wholeNumber(1))
    .addOption(userOption())
    .addOption(contextOption())
    .option('--no-wait', "print the task's id as soon as it is stored")
    .addOption(urlOption())
    .addOption(dataOption())
    .option('--json', 'print the task as JSON')
    .addHelpText(
      'after',
      examples(
        'evercrew send assistant "Summarize the notes"',
        `evercrew send "Research Agent" '{"query":"tides"}' --type research.query`,
      ),
    )
    .action(withEnvFile(async () => (await commands()).send));
}
