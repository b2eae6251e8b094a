import type { Command } from 'commander';
import {
  addGroup,
  dataOption,
  examples,
  limitOption,
  parseId,
  parseText,
  parseUser,
  urlOption,
  userFilterOption,
  withEnvFile,
} from './shared.ts';

const commands = () => import('../commands/users.ts');

export function addUsers(program: Command): void {
  program
    .command('usage')
    .summary('total tokens and cost by day')
    .description('Totals tokens and cost by UTC day. Pruning and deleting chats do not change these.')
    .addOption(userFilterOption())
    .option('--agent <agent>', "only this agent's", parseText)
    .option('--from <date>', 'the first day, such as 2026-12-01', parseText)
    .option('--to <date>', 'the last day', parseText)
    .addOption(urlOption())
    .addOption(dataOption())
    .option('--json', 'print the totals as JSON')
    .addHelpText('after', examples('evercrew usage --user alice --from 2026-12-01'))
    .action(withEnvFile(async () => (await commands()).usage));

  const { group, list } = addGroup(program, 'memories', 'list and delete the facts that agents keep about users');
  group.addHelpText('after', examples('evercrew memories --user alice', 'evercrew memories delete ID'));
  list
    .addOption(userFilterOption())
    .option('--agent <agent>', "only this agent's", parseText)
    .addOption(limitOption('memories'))
    .action(withEnvFile(async () => (await commands()).listMemories));
  group
    .command('delete')
    .description('make an agent forget a fact')
    .argument('<memory>', "the memory's id", parseId)
    .action(withEnvFile(async () => (await commands()).deleteMemory));

  program
    .command('users')
    .summary('erase a user')
    .description('Works on all that one user owns.')
    .addHelpText('after', examples('evercrew users delete alice'))
    .command('delete')
    .description("cancel a user's work, and erase all that they own for good")
    .argument('<user>', "the user's id", parseUser)
    .addOption(urlOption())
    .addOption(dataOption())
    .option('--json', 'print the outcome as JSON')
    .action(withEnvFile(async () => (await commands()).deleteUser));
}
