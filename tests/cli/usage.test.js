import { expect, test } from 'vitest';
import { workspace } from '../support/processes.js';
import { commandIn } from './helpers.js';

test.for(['', 'init', 'chat', 'serve', 'chats', 'jobs', 'files', 'approvals', 'pipelines', 'doctor'])(
  '"evercrew %s --help" has examples',
  async (name) => {
    // Help must work even where the settings do not.
    const help = await commandIn(workspace({ '.env': 'broken' })).ok(...(name ? [name] : []), '--help');
    expect(help).toMatch(new RegExp(`^Usage: evercrew ${name}[\\s\\S]*Examples:\\n  evercrew ${name}`));
  },
);

test.for([
  ['jbos', /Did you mean jobs/],
  ['jobs shwo x', /unknown command 'shwo'.*show/],
  ['jobs --status done', /Allowed choices are queued/],
  ['jobs show ../x', /An id must be/],
  ['jobs show x --url http://127.0.0.1:9 --data d', /cannot be used with/],
  ['files get x --json', /--json needs --to/],
  ['prune --older-than 6m', /unit s, min, h, d or w/],
  ['serve --port 70000', /from 0 to 65535/],
  ['chat a.ts --url http://127.0.0.1:9', /either a module or --url/],
])('"evercrew %s" is wrong usage', async ([line, pattern]) => {
  const result = await commandIn(workspace()).run(line.split(' '));
  expect(result).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(pattern) });
});

test('a command that only talks HTTP loads no package but its own three', async () => {
  const folder = workspace({
    'hooks.mjs': `import { writeSync } from 'node:fs';
      export function load(url, context, next) {
        writeSync(1, url + '\\n');
        return next(url, context);
      }`,
    'trace.mjs': "import { register } from 'node:module'; register('./hooks.mjs', import.meta.url);",
  });
  const { stdout } = await commandIn(folder, { NODE_OPTIONS: '--import ./trace.mjs' }).run(['chats']);
  const packages = new Set([...stdout.matchAll(/node_modules\/([^/]+)/g)].map(([, name]) => name));
  expect([...packages].sort()).toEqual(['commander', 'dotenv', 'eventsource-parser']);
});
