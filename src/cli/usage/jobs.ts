import { type Command, Option } from 'commander';
import { JOB_STATUSES } from '../../protocol/job.ts';
import {
  addGroup,
  afterOption,
  contextOption,
  examples,
  fileOption,
  limitOption,
  outputOption,
  parseId,
  parseText,
  searchOption,
  userFilterOption,
  userOption,
  withEnvFile,
} from './shared.ts';

const commands = () => import('../commands/jobs.ts');
const WAIT = 'wait until the job ends or needs a person, and print its result or question';

export function addJobs(program: Command): void {
  const { group, list } = addGroup(program, 'jobs', 'list, show, follow, start, answer, steer and cancel jobs');
  const onJob = (name: string, description: string) =>
    group.command(name).description(description).argument('<job>', "the job's id", parseId);

  group.addHelpText(
    'after',
    examples(
      'evercrew jobs --status waiting_for_input',
      'evercrew jobs start "Summarize the notes" --id summary',
      'evercrew jobs follow summary',
      'evercrew jobs steer summary "Leave out the drafts"',
      'evercrew jobs answer summary "Only this year" --wait',
    ),
  );

  list
    .option('--agent <agent>', "only this agent's", parseText)
    .option('--chat <chat>', "only this chat's", parseId)
    .addOption(new Option('--status <status>', 'only those with this status').choices(JOB_STATUSES))
    .addOption(userFilterOption())
    .addOption(searchOption())
    .addOption(limitOption('jobs'))
    .action(withEnvFile(async () => (await commands()).list));

  onJob('show', 'show a job with its questions and result').action(withEnvFile(async () => (await commands()).show));

  onJob('follow', "show a job's work from its start until it ends")
    .addOption(afterOption())
    .action(withEnvFile(async () => (await commands()).follow));

  group
    .command('start')
    .description('start a job, and print its id')
    .argument('<task>', 'what to do, or - to read it from standard input', parseText)
    .option('--agent <agent>', "the agent's id or name, where there are several", parseText)
    .addOption(new Option('--chat <chat>', 'start it in this chat').argParser(parseId).conflicts('agent'))
    .option('--id <id>', 'an id of your choice; repeating the command then has no second effect', parseId)
    .addOption(userOption())
    .addOption(contextOption().conflicts('chat'))
    .addOption(fileOption())
    .addOption(outputOption().implies({ wait: true }))
    .option('--wait', WAIT)
    .option('--no-wait', "print the job's id at once, even with --output")
    .addHelpText(
      'after',
      examples(
        'evercrew jobs start - --wait < task.md > result.md',
        'evercrew jobs start "Total the sales" --file sales.csv --output totals.yaml',
      ),
    )
    .action(withEnvFile(async () => (await commands()).start));

  onJob('answer', "answer a job's open question")
    .argument('<text>', 'the answer, or - to read it from standard input', parseText)
    .option('--question <id>', 'answer only if this is the open question', parseText)
    .addOption(fileOption())
    .option('--wait', WAIT)
    .action(withEnvFile(async () => (await commands()).answer));

  onJob('steer', 'give an unfinished job an instruction, which it reads before its next model call')
    .argument('<text>', 'the instruction, or - to read it from standard input', parseText)
    .option('--id <id>', "the instruction's id; repeating the command then has no second effect", parseId)
    .option('--wait', WAIT)
    .action(withEnvFile(async () => (await commands()).steer));

  onJob('cancel', 'cancel a job').action(withEnvFile(async () => (await commands()).cancel));
}
