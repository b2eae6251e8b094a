/** The files of a new project. The agent imports only evercrew and Node, so it runs before anything is installed. */

const AGENT = `import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Agent, defaultModel, TAgentMode } from 'evercrew';

const agent = new Agent({
  name: 'Notekeeper',
  behavior: 'You keep notes for the user, and answer from them. Hand long work, such as a report, to a worker.',
  // EVERCREW_MODEL, or a current model of the provider whose key is in .env. A name of your choice works too.
  model: defaultModel(),
  // The agent can start jobs in the background, and goes on chatting while they run.
  mode: TAgentMode.WORKER,
});

// A skill's parameters are read from its function. After a crash it may run again, so it should be safe to repeat.
agent.addSkill({
  name: 'save_note',
  description: 'Saves a note, replacing any that has the same title.',
  async process({ title, text }) {
    const file = \`\${title.toLowerCase().replace(/[^\\p{L}\\p{N}]+/gu, '-')}.md\`;
    await writeFile(join(await notesFolder(), file), \`# \${title}\\n\\n\${text}\\n\`);
    return { saved: file };
  },
});

agent.addSkill({
  name: 'read_notes',
  description: 'Gives the text of every note.',
  async process() {
    const folder = await notesFolder();
    const files = (await readdir(folder)).filter((file) => file.endsWith('.md'));
    return Promise.all(files.map((file) => readFile(join(folder, file), 'utf8')));
  },
});

async function notesFolder(): Promise<string> {
  const folder = process.env.NOTES_DIR || 'notes';
  await mkdir(folder, { recursive: true });
  return folder;
}

export default agent;
`;

const TEST = `import { join } from 'node:path';
import { calls, dispatches, finishes, testRuntime } from 'evercrew/testing';
import { expect, onTestFinished, test } from 'vitest';
import agent from './agent.ts';

// Only the model is scripted, so this needs no key. The time limit allows for the first download of Temporal.
test('a worker reports on a saved note', { timeout: 300_000 }, async () => {
  const runtime = await testRuntime({
    chat: [
      calls('save_note', { title: 'Launch', text: 'It moves to Friday.' }),
      dispatches('Report on the notes.'),
      'Saved. The report is on its way.',
      ({ reports }) => \`The report: \${reports[0]?.result}\`,
    ],
    worker: [calls('read_notes'), ({ results }) => finishes(String(results[0]))],
  });
  onTestFinished(() => runtime.close());
  process.env.NOTES_DIR = join(runtime.dataDir, 'notes');

  const reply = await agent.prompt('Note that the launch moves to Friday, then write a report.');

  expect(reply).toMatch(/^The report: # Launch\\s+It moves to Friday/);
});
`;

const ENV_EXAMPLE = `# Copy this file to .env, and fill in one of the first three settings.

# For OpenAI:
OPENAI_API_KEY=

# For Claude:
ANTHROPIC_API_KEY=

# For another server with OpenAI's API, such as Ollama at http://127.0.0.1:11434/v1:
OPENAI_BASE_URL=

# The model's name. For OpenAI and Claude it may stay empty.
EVERCREW_MODEL=
`;

const GITIGNORE = `node_modules/
.env
.evercrew/
`;

interface Project {
  name: string;
  /** The file in the project that holds evercrew. */
  tarball: string;
  vitestVersion: string;
}

export function templates({ name, tarball, vitestVersion }: Project): Record<string, string> {
  const manifest = {
    name,
    private: true,
    type: 'module',
    scripts: {
      start: 'evercrew serve agent.ts',
      chat: 'evercrew chat agent.ts',
      test: 'vitest run',
    },
    dependencies: { evercrew: `file:${tarball}` },
    devDependencies: { vitest: vitestVersion },
  };
  return {
    'agent.ts': AGENT,
    'agent.test.ts': TEST,
    'package.json': `${JSON.stringify(manifest, null, 2)}\n`,
    '.env.example': ENV_EXAMPLE,
    '.gitignore': GITIGNORE,
  };
}
