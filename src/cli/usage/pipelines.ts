import { type Command, Option } from 'commander';
import { REQUEST_STATUSES } from '../../protocol/resources.ts';
import {
  addGroup,
  contextOption,
  examples,
  lazily,
  limitOption,
  parseId,
  parseText,
  userFilterOption,
  userOption,
  withEnvFile,
} from './shared.ts';

const definitions = () => import('../commands/pipelines.ts');
const runs = () => import('../commands/runs.ts');
const FILE = 'a definition, in JSON or YAML';
const NO_WAIT = "print the run's id as soon as it is stored";

export function addPipelines(program: Command): void {
  const { group, list } = addGroup(program, 'pipelines', 'check, save and run pipelines, and follow their runs');
  const command = (name: string, description: string) => group.command(name).description(description);
  const onRun = (name: string, description: string) =>
    command(name, description).argument('<run>', "the run's id", parseId);

  group.addHelpText(
    'after',
    examples(
      'evercrew pipelines save research.yaml',
      `evercrew pipelines run research --input '{"topics": ["tides"]}' --id monday`,
      'evercrew pipelines runs --status failed',
      'evercrew pipelines retry monday',
    ),
  );

  list.addOption(limitOption('pipelines')).action(withEnvFile(async () => (await definitions()).list));

  command('check', 'find the problems in a file; it needs no server')
    .argument('<file>', FILE, parseText)
    .action(withEnvFile(async () => (await definitions()).check));

  command('save', 'save a pipeline, in place of any with its name')
    .argument('<file>', FILE, parseText)
    .action(withEnvFile(async () => (await definitions()).save));

  command('run', 'run a saved pipeline, show its progress, and print its output')
    .argument('<name>', "the pipeline's name", parseId)
    .option('--input <input>', 'JSON, a JSON or YAML file, or - for JSON on standard input (default: {})', parseText)
    .option('--id <id>', 'running again with this id starts nothing new, and waits for the same run', parseId)
    .addOption(userOption())
    .addOption(contextOption())
    .option('--no-wait', NO_WAIT)
    .addHelpText('after', examples('evercrew pipelines run research --input topics.json > summary.txt'))
    .action(withEnvFile(async () => (await runs()).run));

  command('runs', 'list runs, newest first')
    .argument('[name]', "only this pipeline's", parseId)
    .addOption(new Option('--status <status>', 'only those with this status').choices(REQUEST_STATUSES))
    .addOption(userFilterOption())
    .addOption(limitOption('runs'))
    .action(withEnvFile(async () => (await runs()).list));

  command('show', 'show a run with its steps, or a saved definition')
    .argument('<id>', "a run's id, or else a pipeline's name", parseId)
    .action(withEnvFile(async () => (await runs()).show));

  onRun('follow', "show a run's progress until it ends, and print its output").action(
    withEnvFile(async () => (await runs()).follow),
  );

  onRun('cancel', 'cancel a run and its steps').action(withEnvFile(async () => (await runs()).cancel));

  onRun('retry', 'go on from the steps that failed or were cancelled')
    .option('--no-wait', NO_WAIT)
    .action(withEnvFile(async () => (await runs()).retry));

  command('delete', 'delete a pipeline and its schedule; its runs go on')
    .argument('<name>', "the pipeline's name", parseId)
    .action(withEnvFile(async () => (await definitions()).remove));

  command('schema', 'print the JSON Schema of a definition, for editors').action(
    lazily(async () => (await definitions()).schema),
  );
}
