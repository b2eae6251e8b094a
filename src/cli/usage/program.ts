import { Command, Option } from 'commander';
import { VERSION } from '../../common/version.ts';
import { clean } from '../text.ts';
import { addApprovals } from './approvals.ts';
import { addChats } from './chats.ts';
import { addFiles } from './files.ts';
import { addJobs } from './jobs.ts';
import { addMaintenance } from './maintenance.ts';
import { addNotify } from './notify.ts';
import { addPipelines } from './pipelines.ts';
import { addSchedules } from './schedules.ts';
import {
  contextOption,
  dataOption,
  examples,
  lazily,
  parseId,
  parseText,
  urlOption,
  userOption,
  wholeNumber,
  withEnvFile,
} from './shared.ts';
import { addSwarm } from './swarm.ts';
import { addUsers } from './users.ts';

const MODULE = 'a JavaScript or TypeScript module that exports agents';

const OVERVIEW = `${examples(
  'evercrew init my-agent          write a project',
  'evercrew chat                   talk to the agent in ./agent.ts',
  'evercrew serve --watch          serve it over HTTP',
  'evercrew jobs                   see what it is working on',
)}

Settings come from the environment and ./.env; "evercrew doctor" checks them.

Exit codes:
  0  done
  1  an error, or the awaited turn, job or run did not complete
  2  wrong usage
  3  accepted, but it waits for an answer, an approval, or a process with its agent`;

const CHAT_HELP = `
In a terminal, Ctrl-C stops the reply, or leaves if there is none; /help lists the other keys.
On piped input each line is a message. Replies go to standard output and all else to standard
error, and it ends once every job has reported a result or a question, or waits for an approval.
${examples(
  'evercrew chat',
  'evercrew chat crew.ts --agent researcher --id monday',
  'evercrew chat --url http://127.0.0.1:7700',
  'echo "What can you do?" | evercrew chat',
)}`;

export function createProgram(): Command {
  const program = new Command('evercrew')
    .description('AI agents that survive anything, on Temporal.')
    .version(VERSION)
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(clean(text)) })
    .showHelpAfterError('Add --help to see the usage.')
    .addHelpText('after', OVERVIEW);

  program
    .command('init')
    .summary('write a small working project')
    .description('Writes an agent, its test and a package.json. Files that exist are left as they are.')
    .argument('[dir]', 'where to write it', parseText, '.')
    .option('--json', 'print what was written and skipped as JSON')
    .addHelpText('after', examples('evercrew init my-agent'))
    .action(lazily(async () => (await import('../commands/init.ts')).init));

  program
    .command('chat')
    .summary('talk to an agent')
    .description(
      'Talks to an agent. With no module and no --url, it uses the server that is running on the data folder, or ' +
        'else runs ./agent.ts itself.',
    )
    .argument('[module]', `${MODULE}, to run in this process`)
    .option('--agent <agent>', "the agent's id or name, where there are several", parseText)
    .option('--id <id>', 'come back to this chat, or start one with this id', parseId)
    .addOption(userOption())
    .addOption(contextOption())
    .addOption(urlOption())
    .addOption(dataOption())
    .option('--json', 'read lines as from a pipe, and print each event as a line of JSON')
    .addHelpText('after', CHAT_HELP)
    .hook('preAction', (chat) => {
      if (chat.args.length > 0 && chat.opts().url) chat.error('error: give either a module or --url, not both');
    })
    .action(withEnvFile(async () => (await import('../commands/chat.ts')).chat));

  program
    .command('serve')
    .summary('serve agents over HTTP')
    .description(
      'Runs the agents that a module exports, and serves the HTTP API and the swarm. Unfinished work resumes.',
    )
    .argument('[module]', `${MODULE} (default: ./agent.ts, if there is one)`)
    .option('--port <n>', 'the port; 0 takes a free one', wholeNumber(0, 65_535), 7700)
    .option('--host <host>', 'where to listen; beyond loopback, callers must need a token', parseText, '127.0.0.1')
    .addOption(dataOption())
    .addOption(
      new Option(
        '--role <role>',
        'a gateway serves the API and runs no agent; a worker runs agents and serves only /healthz and /metrics',
      )
        .choices(['all', 'gateway', 'worker'])
        .default('all'),
    )
    .option('--agents <dir>', 'where the manifests of child agents are', parseText, 'agents')
    .option('--access <file>', "JSON or YAML with each remote agent's token and rights", parseText)
    .option('--tls-cert <file>', 'serve HTTPS and WSS with this PEM certificate', parseText)
    .option('--tls-key <file>', "the certificate's PEM key", parseText)
    .option('--watch', 'reload when the module, a local file that it imports, or .env changes')
    .addHelpText('after', examples('evercrew serve --watch', 'evercrew serve crew.ts --port 8080 --data /var/lib/crew'))
    .action(function () {
      // The watcher must not load .env. Its servers would inherit those values, which would override later edits to the
      // file.
      if (this.opts().watch) return lazily(async () => (await import('../commands/watch.ts')).watch).call(this);
      return withEnvFile(async () => (await import('../commands/serve.ts')).serve).call(this);
    });

  program
    .command('mcp')
    .summary('offer agents as MCP tools, on standard input and output')
    .description(
      'Runs the agents that a module exports, as an MCP server for an editor or another MCP client to start.',
    )
    .argument('[module]', `${MODULE} (default: ./agent.ts)`)
    .addOption(userOption())
    .addOption(contextOption())
    .addOption(dataOption())
    .addHelpText('after', examples('evercrew mcp /srv/crew/agent.ts --data /srv/crew/.evercrew'))
    .action(withEnvFile(async () => (await import('../commands/mcp.ts')).mcp));

  addChats(program);
  addJobs(program);
  addFiles(program);
  addApprovals(program);
  addNotify(program);
  addSchedules(program);
  addSwarm(program);
  addPipelines(program);
  addUsers(program);
  addMaintenance(program);

  program
    .command('doctor')
    .summary('check the set-up')
    .description('Checks Node, Temporal, the store and the model setting. It changes and downloads nothing.')
    .argument('[module]', "also load this module, and check its agents' own models")
    .addOption(urlOption())
    .addOption(dataOption())
    .option('--json', 'print the checks as JSON')
    .addHelpText('after', examples('evercrew doctor', 'evercrew doctor agent.ts --json'))
    .action(lazily(async () => (await import('../commands/doctor.ts')).doctor));

  return program;
}
