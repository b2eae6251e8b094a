import type { Command } from 'commander';
import { dataOption, examples, parseId, parseText, urlOption, userOption, withEnvFile } from './shared.ts';

const commands = () => import('../commands/files.ts');

export function addFiles(program: Command): void {
  const group = program
    .command('files')
    .summary('upload, show and get files')
    .description(
      'Works on stored files. Without --url, it uses the server that is running on the data folder, or else the ' +
        'folder itself.',
    )
    .addOption(urlOption())
    .addOption(dataOption())
    .option('--json', "print the file's id, name, type and size as JSON")
    .configureHelp({ showGlobalOptions: true })
    .addHelpText('after', examples('evercrew files upload sales.csv', 'evercrew files get ID --to report.pdf'));
  const onFile = (name: string, description: string) =>
    group.command(name).description(description).argument('<file>', "the file's id", parseId);

  group
    .command('upload')
    .description('store a file, and print its id; it expires unless a chat or job uses it')
    .argument('<path>', 'the file', parseText)
    .addOption(userOption())
    .action(withEnvFile(async () => (await commands()).upload));

  onFile('show', "show a file's name, type and size").action(withEnvFile(async () => (await commands()).show));

  onFile('get', "write a file's bytes to standard output")
    .option('--to <path>', 'write them to this path instead, replacing any file there', parseText)
    .hook('preAction', (get) => {
      if (group.opts().json && !get.opts().to) get.error('error: --json needs --to, since the bytes are not JSON');
    })
    .action(withEnvFile(async () => (await commands()).get));
}
