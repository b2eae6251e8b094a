// Follows docs/start/tutorial.md as a reader does. The files, the commands and their expected output come from the page.
import { appendFileSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { asks, calls, dispatches, finishes, scriptedModel } from 'evercrew/testing';
import { marked } from 'marked';
import { expect, onTestFinished, test } from 'vitest';
import { crew, hasChromium, link, messages, sees, sharedBrowser } from '../console/support.js';
import { CLI, cleanEnv, isRunning, ROOT, run, until, workspace } from '../support/processes.js';

const PAGE = readFileSync(join(ROOT, 'docs/start/tutorial.md'), 'utf8');
const TASK = 'File the report for 2026-03.';
const RESULT = 'The March report is filed. You spent 395 euros.';

const visit = await sharedBrowser();

const SCRIPT = {
  chat: [
    calls('read_expenses', { month: '2026-02' }),
    ({ results }) => {
      expect(results).toEqual(['date,payee,euros,category\n2026-02-11,Paper & Co,18,office']);
      return 'You spent 18 euros, all of it at Paper & Co.';
    },
    dispatches(TASK),
    'A worker has started on the March report.',
    ({ reports }) => `The worker asks: ${reports[0].question}`,
    ({ reports }) => reports[0].result,
  ],
  worker: [
    calls('read_expenses', { month: '2026-03' }),
    asks('Which category is the 240 euros paid to Blue Heron?'),
    ({ prompt }) => {
      expect(prompt).toContain('hotel');
      return calls('file_report', {
        month: '2026-03',
        text: '# March 2026\n\n- Travel: 360 euros\n- Office: 35 euros\n',
      });
    },
    ({ results }) => {
      expect(results).toEqual([{ saved: 'reports/2026-03.md' }]);
      return finishes(RESULT);
    },
  ],
};

/** The page's code blocks in order. A block that is added, removed or moved fails the test. */
function codeBlocks() {
  const unused = marked.lexer(PAGE).filter(({ type }) => type === 'code');
  const next = (lang) => {
    const block = unused.shift();
    expect(block?.lang, `the language of the next block, ${block?.text}`).toBe(lang);
    return `${block.text}\n`;
  };
  return { next, unused };
}

/** A chat and its job run side by side, so their lines come in no fixed order. */
function linesOf(output) {
  return output
    .replace(/job-\w+/g, 'JOB')
    .split('\n')
    .sort();
}

/** A folder with evercrew installed, and a shell in it. Only npm is replaced, since a test has no registry. */
function terminal() {
  const folder = workspace();
  const bin = join(folder.dir, 'node_modules/.bin');
  mkdirSync(bin);
  writeFileSync(join(bin, 'npm'), '#!/bin/sh\ntest "$*" = install\n', { mode: 0o755 });
  writeFileSync(join(bin, 'npx'), `#!/bin/sh\ntest "$1" = evercrew && shift && exec node '${CLI}' "$@"\n`, {
    mode: 0o755,
  });
  const env = cleanEnv({ PATH: [bin, dirname(process.execPath), process.env.PATH].join(delimiter) });

  /** Returns both outputs in order, as a terminal shows them. */
  async function shell(commands, cwd = folder.dir) {
    const child = run('sh', ['-ec', `exec 2>&1\n${commands}`], { cwd, env });
    onTestFinished(() => child.kill('SIGKILL'));
    const { code, stdout } = await child.exited;
    expect(code, `${commands}${stdout}`).toBe(0);
    return stdout;
  }

  /** On a free port, since the page's may be in use. */
  async function serve(command) {
    const server = folder.node([CLI, ...command.trim().replace('npx evercrew ', '').split(' '), '--port', '0']);
    const [, url, ui] = await server.printed(/Console +(\S+)\/\n[\s\S]*Temporal UI +(\S+)\n/);
    return Object.assign(server, { url, ui });
  }
  return { folder, shell, serve };
}

test('the tutorial works as it is written', { timeout: 300_000 }, async () => {
  const { next, unused } = codeBlocks();
  const { folder, shell, serve } = terminal();
  const model = await scriptedModel(SCRIPT);
  onTestFinished(() => model.close());

  // 1. The project moves up into the workspace, whose removal also ends its Temporal server.
  const clone = join(folder.dir, 'clone');
  mkdirSync(clone);
  const project = (await shell(`${next('sh')}pwd`, clone)).trim().split('\n').at(-1);
  for (const name of ['.env', 'package.json']) renameSync(join(project, name), join(folder.dir, name));
  const settings = readFileSync(join(folder.dir, '.env'), 'utf8');
  folder.write('.env', settings.replace('OPENAI_BASE_URL=', `$&${model.baseURL}`));
  folder.write('expenses.csv', next('csv'));

  // 2. A skill.
  folder.write('agent.ts', next('ts'));
  expect(await shell(next('sh'))).toBe(next('text'));

  // 3. A worker asks.
  appendFileSync(join(folder.dir, 'agent.ts'), next('ts'));
  const first = await serve(next('sh'));
  expect(linesOf(await shell(next('sh')))).toEqual(linesOf(next('text')));
  expect(await shell(next('sh'))).toContain('waiting_for_input');

  // 4. kill -9 of the server and of Temporal.
  await shell(next('sh'));
  const [kill] = await first.printed(/kill -9 \d+\n/);
  expect(first.stdout).toContain(next('text').replace('12345', first.pid));
  const { jobs } = JSON.parse(await shell('npx evercrew jobs --json'));
  const workflow = `namespaces/default/workflows/${encodeURIComponent(jobs[0].workflowId)}`;
  // The skill began ahead of its activity. A reader is not quick enough to kill it before that has come.
  await until(async () => {
    const { pendingActivities: [call] = [] } = await (await fetch(`${first.ui}/api/v1/${workflow}`)).json();
    return call?.activityType.name === 'callSkill' && call.lastStartedTime;
  });
  const temporalPid = folder.temporalPid();
  await shell(kill);
  expect(await first.exited).toMatchObject({ signal: 'SIGKILL' });
  await shell(next('sh'));
  await until(() => !isRunning(temporalPid));

  const second = await serve(next('sh'));
  const [filed] = await second.printed(/^Filed .*\n/m);
  expect(filed).toBe(next('text'));
  expect(await shell(next('sh'))).toBe(next('text'));
  const [show, reply] = [next('sh'), next('text').trim()];
  await expect.poll(async () => (await shell(show)).split(reply).length - 1).toBe(1);
  expect(second.stdout).not.toContain('Reading the expenses');
  expect(unused).toEqual([]);

  // 5. The console.
  if (hasChromium) {
    const page = await (await visit(second)).open(PAGE.match(/<http:\/\/127\.0\.0\.1:7700\/#\/(.+?)>/)[1]);
    await sees(messages(page), RESULT);
    await link(crew(page), TASK).click();
    for (const text of ['read_expenses', 'Waiting for an answer', 'file_report']) await sees(page, text);
    expect(await link(page, 'Open in the Temporal UI').getAttribute('href')).toBe(`${second.ui}/${workflow}`);
  }

  // 6. The Temporal UI, through the API that its pages read.
  const fromUi = async (path) => (await fetch(`${second.ui}/api/v1/${path}`)).json();
  const { events } = (await fromUi(`${workflow}/history`)).history;
  const attributes = (kind) => events.flatMap((event) => event[`${kind}EventAttributes`] ?? []);
  const attemptOf = (summary) => {
    const isIt = ({ userMetadata }) => userMetadata && JSON.parse(atob(userMetadata.summary.data)) === summary;
    const { eventId } = events.find(isIt);
    return attributes('activityTaskStarted').find(({ scheduledEventId }) => scheduledEventId === eventId).attempt;
  };
  expect(attributes('workflowExecutionStarted')).toMatchObject([
    { workflowType: { name: 'job' }, parentWorkflowExecution: { workflowId: expect.stringMatching(/^chat:march:/) } },
  ]);
  expect(attributes('workflowExecutionSignaled').map(({ signalName }) => signalName)).toContain('answer');
  expect(['Model call 1', 'read_expenses', 'file_report'].map(attemptOf)).toEqual([1, 1, 2]);
  const query = encodeURIComponent(PAGE.match(/`(EvercrewAgent = .+?)`/)[1]);
  const found = async () => (await fromUi(`namespaces/default/workflows?query=${query}`)).executions ?? [];
  await expect.poll(async () => (await found()).map(({ type }) => type.name)).toContain('job');

  // No model call was made twice.
  model.verify();
});
