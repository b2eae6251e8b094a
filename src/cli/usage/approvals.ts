import { type Command, Option } from 'commander';
import { APPROVAL_CHOICES } from '../../protocol/resources.ts';
import { addGroup, examples, limitOption, parseId, parseText, userFilterOption, withEnvFile } from './shared.ts';

const commands = () => import('../commands/approvals.ts');
const WAIT = 'wait until the job or turn ends or needs a person again, and print its result';

export function addApprovals(program: Command): void {
  const { group, list } = addGroup(program, 'approvals', 'list, show, approve and refuse the calls that wait for you');
  const onApproval = (name: string, description: string) =>
    group.command(name).description(description).argument('<approval>', "the approval's id", parseId);

  group.addHelpText(
    'after',
    examples(
      'evercrew approvals',
      'evercrew approvals show ID',
      'evercrew approvals approve ID --wait',
      'evercrew approvals refuse ID "Ask the customer first"',
    ),
  );

  list
    .option('--agent <agent>', "only this agent's", parseText)
    .option('--chat <chat>', 'only those of this chat and its jobs', parseId)
    .option('--job <job>', "only this job's", parseId)
    .addOption(userFilterOption())
    .addOption(new Option('--status <status>', 'which to list (default: open)').choices(APPROVAL_CHOICES))
    .addOption(limitOption('approvals'))
    .action(withEnvFile(async () => (await commands()).list));

  onApproval('show', 'show a call with all of its arguments').action(withEnvFile(async () => (await commands()).show));

  onApproval('approve', 'let a call run')
    .option('--wait', WAIT)
    .action(withEnvFile(async () => (await commands()).approve));

  onApproval('refuse', 'refuse a call; the model is told so, and goes on')
    .argument('[reason]', 'what to tell the model, or - to read it from standard input', parseText)
    .option('--wait', WAIT)
    .action(withEnvFile(async () => (await commands()).refuse));
}
