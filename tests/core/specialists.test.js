import { asks, calls, finishes, stalls } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { FILE_CREW } from '../support/files.js';
import { ended, save } from '../support/pipelines.js';
import { until } from '../support/processes.js';
import { sharedServer } from '../support/server.js';
import { signIn } from '../support/users.js';

const server = await sharedServer(FILE_CREW);
const { stage } = server;

const gives = (...jobs) => ({
  calls: jobs.map(([agent, { text }]) => ({ name: '_sre_Worker_Dispatch', arguments: { agent, task: text } })),
});
const costing = (inputTokens, reply) => ({ ...reply, usage: { inputTokens, outputTokens: 0 } });

test("a specialist's job has its own behavior, model and skills, and belongs to the chat like any other", async () => {
  const ann = signIn(server, { user: 'ann', context: { tenant: 'a' } });
  const research = stage.play(calls('whoami'), asks('Which year?'));
  const [writing, own] = [stage.play(stalls(), stalls()), stage.play(stalls(), stalls())];
  const queued = stage.play(finishes('Later.'));
  const play = stage.play(gives(['nobody', own]), gives(['researcher', research]), 'Started.');
  const { path } = await ann.ask(play.text, 'lead');
  const stream = await ann.follow(`${path}/events`);
  const { jobId } = await stream.next('WorkerQuestion');
  await ann.post(`${path}/messages?wait=true`, {
    text: stage.play(gives(['writer', writing], [undefined, own], ['researcher', queued]), 'Started.').text,
  });

  const dispatch = play.requests[0].body.tools.find((tool) => tool.function.name === '_sre_Worker_Dispatch').function
    .parameters;
  expect([dispatch.required, dispatch.properties.agent.description]).toEqual([
    ['task'],
    expect.stringContaining('- researcher: Finds facts.\n- writer: Writes reports.'),
  ]);
  expect(play.requests[1].results[0].error).toMatch(/researcher.*writer/);
  expect([research.requests[0].body.model, research.requests[0].messages[0].content]).toEqual([
    'r',
    expect.stringMatching(/^You research\./),
  ]);
  expect(research.requests[1].results).toEqual([{ user: 'ann', context: { tenant: 'a' }, agent: 'researcher' }]);
  const { jobs } = await ann.get(`/v1/jobs?chat=${path.split('/').at(-1)}`);
  expect(jobs.map(({ agent, chatAgent, status }) => [agent, chatAgent, status])).toEqual([
    ['researcher', 'lead', 'waiting_for_input'],
    ['writer', 'lead', 'running'],
    ['lead', undefined, 'running'],
    ['researcher', 'lead', 'queued'],
  ]);
  expect(await ann.status('POST', '/v1/chats', { agent: 'researcher' })).toBe(404);

  await server.process.kill('SIGKILL');
  await server.start();
  await stream.connect();
  const answer = stage.play(calls('pay'), finishes('Found.'));
  await ann.post(`/v1/jobs/${jobId}/steer`, { text: 'Be brief.' });
  await ann.post(`/v1/jobs/${jobId}/answer`, { answer: answer.text });
  await ann.post(`/v1/jobs/${jobs[1].id}/cancel`);
  await server.post(`/v1/approvals/${(await stream.next('ApprovalRequested')).approvalId}`, { approved: true });
  for (const news of ['News: Found.', 'News: Later.']) await stream.next('end', ({ text }) => text.includes(news));
  expect(answer.requests[0].steers).toEqual(['Be brief.']);
  await ann.delete(path);
});

test("a peer's approval shows in the job and the chat that ask, and once among all events", async () => {
  const chat = await server.chat({ agent: 'lead' });
  const [stream, all] = [await chat.follow(), await server.follow('/v1/events')];
  const asked = stage.play(calls('pay'), finishes('Paid.'));
  const task = stage.play(calls('ask_agent', { agent: 'peer', task: asked.text }), finishes('Asked.'));
  await chat.ask(stage.play(gives(['writer', task]), 'Started.').text);
  const { approvalId, agent } = await stream.next('ApprovalRequested');
  const { jobId } = await stream.next('WorkerDispatched');

  expect(agent).toBe('peer');
  for (const filter of [`chat=${chat.id}`, `job=${jobId}`])
    expect((await server.get(`/v1/approvals?${filter}`)).approvals).toMatchObject([
      { id: approvalId, askedBy: ['lead'] },
    ]);
  expect((await server.get(`/v1/jobs/${jobId}`)).pendingApprovals).toMatchObject([{ id: approvalId }]);
  await server.post(`/v1/approvals/${approvalId}`, { approved: true });
  await all.next('WorkerCompleted', (data) => data.jobId === jobId);
  await stream.next('WorkerCompleted');
  for (const each of [stream, all])
    for (const name of ['ApprovalRequested', 'ApprovalResolved'])
      expect(each.named(name).filter((data) => data.approvalId === approvalId)).toHaveLength(1);
});

test('totalUsage has all the work that a chat, a job or a run has started', async () => {
  const delegating = () => {
    const asked = stage.play(costing(1000, finishes('Answered.')));
    return stage.play(
      costing(100, calls('ask_agent', { agent: 'peer', task: asked.text })),
      costing(200, finishes('Done.')),
    );
  };
  const task = delegating();
  task.whenSurfaced(costing(4, { text: 'Reported.' }));
  const chat = await server.chat({ agent: 'lead' });
  await chat.ask(stage.play(costing(1, gives(['writer', task])), costing(2, { text: 'Started.' })).text);
  await until(async () => (await chat.replies()).includes('Reported.'));
  const inner = await save(server, { steps: [{ id: 'a', agent: 'writer', task: delegating().text }] });
  const outer = await save(server, { steps: [{ id: 'b', pipeline: inner.name }] });
  const run = await ended(server, await server.post(`/v1/pipelines/${outer.name}/runs`, {}));

  const usage = (inputTokens) => ({ inputTokens, outputTokens: 0, costUsd: inputTokens / 1e6 });
  expect(await server.get(chat.path)).toMatchObject({ usage: usage(7), totalUsage: usage(1307) });
  expect((await server.get(`/v1/jobs?chat=${chat.id}`)).jobs).toMatchObject([
    { usage: usage(300), totalUsage: usage(1300) },
  ]);
  expect(run.totalUsage).toEqual(usage(1300));
});

test("a specialist's tokens count toward the user's limit with the chat's agent", async () => {
  await until(() => 86_400_000 - (Date.now() % 86_400_000) > 45_000);
  const user = signIn(server, 'capped');
  const task = stage.play(costing(5000, calls('whoami')), finishes('Never asked for.'));
  const { path } = await user.ask(
    stage.play(costing(1, gives(['researcher', task])), costing(1, { text: 'Started.' })).text,
    'lead',
  );
  const failed = await until(async () => (await user.get('/v1/jobs?status=failed')).jobs[0]);
  expect(failed.error).toContain('userLimits.tokensPerDay');
  expect(await user.status('POST', `${path}/messages`, { text: 'Hi' })).toBe(429);
  expect((await server.get('/v1/usage?user=capped&agent=researcher')).total.inputTokens).toBe(5000);
});
