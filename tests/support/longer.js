// Each of these starts servers of its own, for a further case of something that the other tests cover. They would take
// `npm test` past a quarter of an hour on two slow cores, so they run only with TEST_ALL=1.
import { beforeEach } from 'vitest';

/** The beginnings of their titles. A test that is renamed runs always again. */
const LONGER = {
  'chat-completions': ['an agent that another process hosts'],
  crashes: ['after SIGTERM nothing', 'a call that has been cut off eleven times'],
  demo: ['Ctrl-C ends the demo', 'a demo that cannot start'],
  events: ['text and stop cross to another process'],
  'long-work': ['a job that is killed while it is being summarized'],
  observability: ['a trace goes on after a restart'],
  package: ['a script takes a turn by require'],
  'cli/chat-piped': ['a server that is killed mid-reply'],
  'cli/chats-and-jobs': ['with its server killed'],
  'cli/doctor': ['it passes a running server'],
  'cli/init': ['a new project chats with nothing installed'],
  'cli/serve': ['serve explains a busy port'],
  'cli/swarm': ['agents lists both kinds'],
  'cli/watch': ['edits reload on the same port'],
  'console/browser': ['eight tabs', 'jobs are filtered and paged', "a newcomer's first minutes"],
  'examples/bench': ['the benchmark runs one measure'],
  'examples/pipelines': ['pipelines/main.ts'],
  'examples/programs': ['planner-with-workers.ts', 'agent.test.js', 'an example uses the model'],
  'library/scripts': [
    'a script whose workers have been paused',
    'a throwaway chat ends with its program',
    'programs that start at the same moment',
    'a script beside a server',
    'start() holds the process open',
    'a readline program',
  ],
  'mcp/programs': ['a script with servers of both kinds'],
  'pipelines/endurance': ["after the loss of Temporal's data", 'a wide run continues as new'],
  'swarm/children': ['asking by name launches one child', 'children end when the server gets SIGTERM'],
  'swarm/hosted': ['after kill -9 a peer is not asked twice'],
  'swarm/routing': ['limits: a full mailbox'],
  'swarm-sdk/programs': ['the example holds its conversation'],
};

beforeEach(({ task, skip }) => {
  const titles = LONGER[task.file.name.replace(/^tests\/|\.test\.js$/g, '')] ?? [];
  skip(!process.env.TEST_ALL && titles.some((title) => task.name.startsWith(title)), 'TEST_ALL=1 runs it');
});
