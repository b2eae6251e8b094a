// Files, typed results, jobs.run and specialists, as a program uses them.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Agent, JobError } from 'evercrew';
import { asks, calls, fails, finishes, scriptedModel, stalls } from 'evercrew/testing';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { agentOn } from '../../support/library.js';
import { until, workspace } from '../../support/processes.js';

test('a prompt takes paths, Files and data, and what a skill saves can be read after it', async () => {
  const { agent, model } = await agentOn(({ results }) => (results.length > 0 ? 'Saved.' : calls('merge')));
  agent.addSkill({
    name: 'merge',
    description: '',
    inputs: z.object({}),
    async process(_, { files }) {
      const texts = await Promise.all((await files.list()).map(({ id }) => files.readText(id)));
      return files.save({ name: 'all.txt', data: texts.join('') });
    },
  });
  const { dir } = workspace({ 'a.txt': '1', 'b.txt': '2' });
  const files = [
    join(dir, 'a.txt'),
    pathToFileURL(join(dir, 'b.txt')),
    new File(['3'], 'c.txt'),
    { name: 'd.txt', data: Buffer.from('4') },
    await agent.files.upload({ name: 'e.txt', data: '5' }),
  ];
  const reply = agent.prompt('Merge these.', { files, user: 'ann' });
  const stream = await reply.stream();
  const [end] = await Promise.all([new Promise((resolve) => stream.on('end', resolve)), reply]);

  expect(model.requests[0].files.map(({ name }) => name)).toEqual(['a.txt', 'b.txt', 'c.txt', 'd.txt', 'e.txt']);
  expect(String(await agent.files.read(end.files[0].id, { user: 'ann' }))).toBe('12345');
  await expect(agent.files.read(end.files[0].id, { user: 'bob' })).rejects.toMatchObject({ code: 'NOT_FOUND' });
  for (const [file, problem] of [
    [join(dir, 'missing.txt'), /missing\.txt: it does not exist/],
    [dir, /it is a folder/],
    ['https://example.com/a.png', /fetches no URL/],
    [{ name: 'a', data: 7 }, /must be a string, a Buffer/],
    [{ data: 'x' }, /name is not valid/],
    [null, /must be a path, a File/],
  ])
    await expect(agent.prompt('Hi', { files: [file] })).rejects.toThrow(problem);
});

test("a Zod schema's refinements go back to the model, and its transforms are applied", async () => {
  const { agent, model } = await agentOn([
    '{"total":3,"due":"2026-01-02"}',
    '{"total":4,"due":"2026-01-02"}',
    '"a"',
    '1',
    '2',
    '3',
  ]);
  const output = z.object({ total: z.number().refine((n) => n % 2 === 0, 'must be even'), due: z.coerce.date() });
  expect(await agent.prompt('Extract.', { output })).toEqual({ total: 4, due: new Date('2026-01-02') });
  expect(model.requests[1].messages.at(-1).content).toContain('total: must be even');
  expect(await agent.chat().prompt('Choose.', { output: { enum: ['a'] } })).toBe('a');
  await expect(agent.prompt('Extract.', { output })).rejects.toThrow(/did not fit the output schema in 3 tries/);
  await expect(agent.prompt('Extract.', { output: z.object({ at: z.date() }) })).rejects.toThrow(/JSON has no date/);
});

test("a typed prompt waits through its specialist's question and approval, which its own listeners get", async () => {
  const { agent: expert } = await agentOn(({ from, prompt, results, reports }) => {
    if (from === 'worker')
      return { Study: asks('Which?'), This: results.length > 0 ? finishes('42') : calls('pay') }[prompt] ?? stalls();
    if (reports.length > 0) return reports[0].question ?? `{"answer":${reports[0].result}}`;
    return results.length > 0 ? 'Started.' : calls('_sre_Worker_Dispatch', { agent: 'test-agent', task: prompt });
  });
  expert.addSkill({ name: 'pay', description: '', inputs: z.object({}), needsApproval: true, process: () => 'Paid.' });
  const lead = new Agent({ name: 'lead', model: 'm', mode: 'worker', workers: [expert] });
  lead.on('WorkerQuestion', ({ jobId }) => lead.jobs.answer(jobId, 'This'));
  lead.on('ApprovalRequested', async () => lead.approvals.approve((await lead.approvals.list())[0].id));
  const output = z.object({ answer: z.number() });

  expect(await lead.prompt('Study', { output })).toEqual({ answer: 42 });
  expect(await lead.jobs.list()).toMatchObject([{ agent: 'test-agent', chatAgent: 'lead', result: '42' }]);

  const doomed = expect(lead.prompt('Stall', { output })).rejects.toThrow(/was cancelled, so there is no result/);
  const { id, chatId } = await until(async () => (await lead.jobs.list({ status: 'running' }))[0]);
  await until(async () => (await lead.chat(chatId).info()).status === 'idle');
  await lead.jobs.cancel(id);
  await doomed;
  expect(() => new Agent({ name: 'a', model: 'm', workers: [expert] })).toThrow(/needs the mode/);
  expect(() => new Agent({ name: 'a', model: 'm', mode: 'worker', workers: ['expert'] })).toThrow(/must be an Agent/);
});

test('jobs.run rejects for a job that fails or is cancelled', async () => {
  const { agent, model } = await agentOn(({ prompt }) => (prompt === 'Fail' ? fails(400, 'No.') : stalls()));
  const failure = await agent.jobs.run('Fail').catch((error) => error);
  expect(failure).toBeInstanceOf(JobError);
  expect(failure).toMatchObject({ message: expect.stringContaining('400: No.'), job: { status: 'failed' } });

  const stop = new AbortController();
  const [aborted, cancelled] = [
    agent.jobs.run('One', { id: 'one', signal: stop.signal }),
    agent.jobs.run('Two', { id: 'two' }),
  ].map((run) => run.catch((error) => error));
  await until(() => model.requests.filter(({ prompt }) => prompt !== 'Fail').length === 2);
  stop.abort(new Error('Enough.'));
  await agent.jobs.cancel('two');
  expect([(await aborted).message, (await cancelled).message]).toEqual(['Enough.', 'The job "two" was cancelled.']);
  expect((await agent.jobs.get('one')).status).toBe('cancelled');
});

test('a script that is killed while jobs.run waits picks up the same job, files and all', async () => {
  const model = await scriptedModel([asks('Which column?'), finishes('{"sum":3}')]);
  onTestFinished(() => model.close());
  const folder = workspace({
    'data.csv': 'a\n1\n2\n',
    'script.mjs': `import { Agent } from 'evercrew';
      const agent = new Agent({ name: 'Summer', model: 'm' });
      const output = { type: 'object', required: ['sum'] };
      const running = agent.jobs.run('Sum it.', { id: 'sum', files: ['data.csv'], output });
      if (process.argv[2]) await agent.jobs.answer('sum', 'Column a.');
      else agent.on('WorkerQuestion', ({ question }) => console.log(question));
      console.log(JSON.stringify((await running).output));`,
  });
  const env = { OPENAI_BASE_URL: model.baseURL };
  const first = folder.node(['script.mjs'], env);
  await first.printed(/Which column/);
  await first.kill('SIGKILL');
  expect(await folder.node(['script.mjs', 'again'], env).exited).toMatchObject({ code: 0, stdout: '{"sum":3}\n' });
  model.verify();
});
