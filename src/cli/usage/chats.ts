import type { Command } from 'commander';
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

const commands = () => import('../commands/chats.ts');

export function addChats(program: Command): void {
  const { group, list } = addGroup(
    program,
    'chats',
    'list, show, follow, start, message, stop, rewind, fork, export and delete chats',
  );
  const onChat = (name: string, description: string) =>
    group.command(name).description(description).argument('<chat>', "the chat's id", parseId);

  group.addHelpText(
    'after',
    examples(
      'evercrew chats',
      'evercrew chats start --id monday',
      'evercrew chats send monday "Compare the two contracts"',
      'evercrew chats follow monday --json',
    ),
  );

  list
    .option('--agent <agent>', "only this agent's", parseText)
    .addOption(userFilterOption())
    .addOption(searchOption())
    .addOption(limitOption('chats'))
    .action(withEnvFile(async () => (await commands()).list));

  onChat('show', 'show a chat with its messages, plan and unfinished jobs')
    .addOption(limitOption('messages'))
    .action(withEnvFile(async () => (await commands()).show));

  onChat('follow', 'show recent messages, then all that happens, until interrupted')
    .addOption(afterOption())
    .action(withEnvFile(async () => (await commands()).follow));

  group
    .command('start')
    .description('start a chat, and print its id')
    .option('--agent <agent>', "the agent's id or name, where there are several", parseText)
    .option('--id <id>', 'an id of your choice; repeating the command then has no second effect', parseId)
    .addOption(userOption())
    .addOption(contextOption())
    .action(withEnvFile(async () => (await commands()).start));

  onChat('send', 'send a message, and print the reply')
    .argument('<text>', 'the message, or - to read it from standard input', parseText)
    .option('--id <id>', "the message's id; repeating the command then has no second effect", parseId)
    .addOption(fileOption())
    .addOption(outputOption())
    .option('--no-wait', "print the message's id as soon as it is accepted")
    .addHelpText(
      'after',
      examples(
        'evercrew chats send monday "Any news?"',
        'git diff | evercrew chats send monday -',
        'evercrew chats send monday "Who signed it?" --file lease.pdf --output parties.json',
      ),
    )
    .action(withEnvFile(async () => (await commands()).send));

  onChat('answer', "answer the open question of the chat's one waiting job")
    .argument('<text>', 'the answer, or - to read it from standard input', parseText)
    .addOption(fileOption())
    .action(withEnvFile(async () => (await commands()).answer));

  onChat('stop', 'stop the running turn; jobs go on').action(withEnvFile(async () => (await commands()).stop));

  onChat('cancel', 'stop every turn and cancel every unfinished job, but keep the chat').action(
    withEnvFile(async () => (await commands()).cancel),
  );

  onChat('rewind', 'drop a message and all after it, and cancel the jobs that they started')
    .argument('<message>', 'the id of the message, which "chats show" gives', parseText)
    .action(withEnvFile(async () => (await commands()).rewind));

  onChat('fork', 'start a new chat with a copy of this one, and print its id')
    .option('--before <message>', 'copy only what came before the message with this id', parseText)
    .option('--id <id>', 'an id of your choice; repeating the command then has no second effect', parseId)
    .action(withEnvFile(async () => (await commands()).fork));

  onChat('export', 'print all of a chat and its jobs as one JSON document')
    .addHelpText('after', examples('evercrew chats export monday > monday.json'))
    .action(withEnvFile(async () => (await import('../commands/maintenance.ts')).exportChat));

  onChat('delete', "cancel a chat's work and erase it for good").action(
    withEnvFile(async () => (await commands()).erase),
  );
}
