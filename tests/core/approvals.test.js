import { asks, calls, finishes, stalls } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { ended, runWhere, save } from '../support/pipelines.js';
import { until } from '../support/processes.js';
import { sharedServer } from '../support/server.js';
import { gate, hangs } from '../support/stage.js';

// So low that workflows continue as new in the midst of all this.
const server = await sharedServer({ env: { EVERCREW_MAX_HISTORY_EVENTS: '30' } });
const { stage } = server;

const together = (...replies) => ({ calls: replies.flatMap((reply) => reply.calls) });
const open = (filter, count = 1) =>
  until(async () => {
    const { approvals } = await server.get(`/v1/approvals?${new URLSearchParams(filter)}`);
    return approvals.length === count && approvals;
  });
const decide = ({ id }, approved, reason) => server.request('POST', `/v1/approvals/${id}`, { approved, reason });
const start = (play) => server.post('/v1/jobs?wait=true', { agent: 'boss', task: play.text });
const steer = ({ id }, text, key) => server.post(`/v1/jobs/${id}/steer`, { text, id: key });
const lastMessages = ({ messages }, count) => messages.slice(-count).map(({ content }) => content);

test("each of a reply's calls has its own approval, and a refusal is that call's result", async () => {
  const [yes, no, free] = [stage.chore({ result: 'sent' }), stage.chore(), stage.chore({ result: 'read' })];
  const play = stage.play(together(yes.callAs('guarded'), no.callAs('guarded'), free.call), 'Done.');
  const chat = await server.chat();
  const [stream, all] = [await chat.follow(), await server.follow('/v1/events')];
  await chat.send(play.text);
  const approvals = await open({ chat: chat.id }, 2);
  const [first, second] = [yes, no].map(({ call }) =>
    approvals.find((each) => each.arguments.name === call.calls[0].arguments.name),
  );
  await stream.next('toolResult');
  expect(await server.get(chat.path)).toMatchObject({
    waitingFor: { reason: 'approval' },
    pendingApprovals: approvals,
  });
  expect([yes, no, free].map(({ runs }) => runs.length)).toEqual([0, 0, 1]);

  const racing = await Promise.all([decide(first, true), decide(first, true)]);
  expect(racing.map(({ status }) => status).sort()).toEqual([202, 409]);
  await until(() => yes.runs.length);
  expect((await decide(second, false, 'Too risky.')).body).toMatchObject({ status: 'refused', reason: 'Too risky.' });
  await stream.next('end');

  expect(play.requests[1].results).toEqual(['sent', { error: expect.stringMatching(/refused.*Too risky/) }, 'read']);
  expect([yes.runs.length, no.runs.length]).toEqual([1, 0]);
  await all.next('ApprovalResolved', ({ approvalId }) => approvalId === second.id);
  expect(all.named('ApprovalRequested')).toContainEqual(
    expect.objectContaining({ approvalId: first.id, name: 'guarded', arguments: first.arguments, chatId: chat.id }),
  );
  expect(stream.named('ApprovalResolved').map(({ approved }) => approved)).toEqual([true, false]);
  expect((await decide({ id: 'nothing' }, true)).status).toBe(404);
});

test('a rule decides from the arguments and the context, and one that throws lets nothing through', async () => {
  const chore = stage.chore({ result: 'small' }, { result: 'large' });
  const refund = (amount) => calls('refund', { ...chore.call.calls[0].arguments, amount });
  const play = stage.play(refund(5), refund(500), 'Done.');
  const chat = await server.chat({ context: { limit: 100 } });
  const reply = chat.ask(play.text);
  const [approval] = await open({ chat: chat.id });
  expect([approval.arguments.amount, chore.runs.length]).toEqual([500, 1]);
  await decide(approval, true);
  await reply;
  expect(play.requests[2].results).toEqual(['small', 'large']);

  const withoutContext = stage.play(refund(5), 'Done.');
  await (await server.chat()).ask(withoutContext.text);
  expect(withoutContext.requests[1].results[0].error).toMatch(/needsApproval of refund failed.*limit/);
  expect(chore.runs.length).toBe(2);
});

test('stopping or deleting a chat withdraws its approvals', async () => {
  const all = await server.follow('/v1/events');
  for (const [method, path, status] of [
    ['POST', '/stop', 409],
    ['DELETE', '', 404],
  ]) {
    const chore = stage.chore();
    const chat = await server.chat();
    await chat.send(stage.play(chore.callAs('guarded')).text);
    const [approval] = await open({ chat: chat.id });
    await server.request(method, chat.path + path);
    const resolved = await all.next('ApprovalResolved', ({ approvalId }) => approvalId === approval.id);
    expect(resolved).toMatchObject({ approved: false, withdrawn: true });
    expect((await decide(approval, true)).status).toBe(status);
    if (method === 'POST') expect((await chat.ask('Again')).text).toBe('Echo: Again');
    expect(chore.runs).toEqual([]);
  }
});

test('a job gives up its slot while it waits, and its approved call waits for one ahead of new jobs', async () => {
  const chat = await server.chat();
  const chore = stage.chore({ result: 'ok' });
  const held = await chat.dispatch(stage.play(chore.callAs('guarded'), finishes('Held.')).text);
  const { pendingApprovals, waitingFor, workflowId } = await server.job(held.id, 'waiting_for_input');
  expect(waitingFor.reason).toBe('approval');
  const answer = await server.request('POST', `/v1/jobs/${held.id}/answer`, { answer: 'Yes' });
  expect([answer.status, answer.body.error.message]).toEqual([409, expect.stringContaining('approve')]);
  const handle = (await server.temporal()).workflow.getHandle(workflowId);
  await expect.poll(async () => (await handle.query('state')).status).toBe('waiting_for_input');

  const gates = [gate(), gate(), gate(), gate()];
  const others = [];
  for (const { opened } of gates) others.push(await chat.dispatch(stage.play(() => opened.then(() => 'Other.')).text));
  expect(others.map(({ status }) => status)).toEqual(['running', 'running', 'running', 'queued']);
  await steer(others[3], 'A steer does not jump the queue.');
  await decide(pendingApprovals[0], true);
  await expect.poll(async () => (await handle.query('state')).status).toBe('queued');
  expect(chore.runs).toEqual([]);

  gates[0].open();
  expect((await server.job(held.id, 'completed')).result).toBe('Held.');
  for (const each of gates) each.open();
  await server.job(others[3].id, 'completed');
});

test('a held turn continues as new when signals lengthen its history', async () => {
  const chore = stage.chore({ result: 'ok' });
  const play = stage.play(chore.callAs('guarded'), finishes('Done.'));
  const job = await start(play);
  const { workflow } = await server.temporal();
  const runId = async () => (await workflow.getHandle(job.workflowId).describe()).runId;
  const first = await runId();
  const texts = [];
  while ((await runId()) === first) await steer(job, texts[texts.push(`Steer ${texts.length}`) - 1]);
  await decide(job.pendingApprovals[0], true);
  await server.job(job.id, 'completed');
  expect([chore.runs.length, play.requests[1].steers]).toEqual([1, texts]);
});

test("a pipeline's step says that it waits for an approval", async () => {
  const chore = stage.chore({ result: 'ok' });
  const task = stage.play(chore.callAs('guarded'), finishes('Done.')).text;
  const run = await (await save(server, { steps: [{ id: 'a', agent: 'boss', task }] })).start();
  const requested = await (await server.follow(`/v1/runs/${run.id}/events`)).next('ApprovalRequested');
  expect(requested).toMatchObject({ runId: run.id, stepId: 'a', name: 'guarded' });
  await runWhere(server, run, ({ steps }) => steps.a.waitingFor?.reason === 'approval');
  expect((await decide({ id: requested.approvalId }, true)).body.runId).toBe(run.id);
  expect((await ended(server, run)).status).toBe('completed');
});

test('a steer is read once, in its place, even if it comes during the last model call', async () => {
  const [working, writing] = [gate(), gate()];
  const chore = stage.chore(() => working.opened.then(() => ({ result: 'found' })));
  const play = stage.play(chore.call, () => writing.opened.then(() => finishes('English.')), finishes('Français.'));
  const job = await server.post('/v1/jobs', { agent: 'boss', task: play.text });
  await until(() => chore.runs.length);
  await Promise.all([steer(job, 'Be brief.', `${job.id}-a`), steer(job, 'Be brief.', `${job.id}-a`)]);
  working.open();
  await until(() => play.requests.length === 2);
  await (await server.temporal()).workflow.getHandle(job.workflowId).signal('steer', { text: 'In French.' });
  await (await server.follow(`/v1/jobs/${job.id}/events`)).next('WorkerSteered', ({ text }) => text === 'In French.');
  writing.open();

  const { result, interactions } = await server.job(job.id, 'completed');
  expect(interactions.map(({ text }) => text)).toEqual([play.text, 'Be brief.', 'In French.', 'Français.']);
  expect(result).toBe('Français.');
  expect(lastMessages(play.requests[2], 4)).toEqual([
    'found',
    expect.stringContaining('Be brief.'),
    finishes('English.').text,
    expect.stringContaining('In French.'),
  ]);
  expect(play.requests.map(({ steers }) => steers.length)).toEqual([0, 1, 2]);
  expect((await server.request('POST', `/v1/jobs/${job.id}/steer`, { text: 'Late.' })).status).toBe(409);
  await steer(job, 'Be brief.', `${job.id}-a`);
});

test("the chat's model steers a queued job, which reads it with its task", async () => {
  const chat = await server.chat();
  const hold = gate();
  for (let n = 0; n < 3; n++) await chat.dispatch(stage.play(() => hold.opened.then(() => 'Busy.')).text);
  const task = stage.play(finishes('Done.'));
  const job = await chat.dispatch(task.text);
  const turn = stage.play(calls('_sre_Worker_Steer', { jobId: job.id, text: 'In metres.' }), 'Told it.');
  await chat.ask(turn.text);
  expect(turn.requests[1].results).toEqual([{ jobId: job.id, status: 'queued' }]);
  hold.open();
  await server.job(job.id, 'completed');
  expect(task.requests.map(({ steers }) => steers)).toEqual([['In metres.']]);
});

/** Each brings two features together, and returns what to check after a crash. */
const MEETINGS = {
  async steerWithQuestion() {
    const job = await start(stage.play(asks('Which?')));
    expect((await steer(job, 'Hurry.')).pendingQuestion.text).toBe('Which?');
    return async () => {
      const answer = stage.play(finishes('Done.'));
      await server.post(`/v1/jobs/${job.id}/answer`, { answer: answer.text });
      await server.job(job.id, 'completed');
      expect(answer.requests.map(({ steers }) => steers)).toEqual([['Hurry.']]);
    };
  },

  async steerWithApproval() {
    const chore = stage.chore({ result: 'sent' });
    const play = stage.play(chore.callAs('guarded'), finishes('Done.'));
    const job = await start(play);
    await steer(job, 'Yes, approved!');
    return async () => {
      expect(await open({ job: job.id })).toEqual(job.pendingApprovals);
      expect(chore.runs).toEqual([]);
      await decide(job.pendingApprovals[0], true);
      await server.job(job.id, 'completed');
      expect(lastMessages(play.requests[1], 2)).toEqual(['sent', expect.stringContaining('Yes, approved!')]);
    };
  },

  async cancelWithApproval() {
    const chore = stage.chore();
    const [before, after] = [
      await start(stage.play(chore.callAs('guarded'))),
      await start(stage.play(chore.callAs('guarded'))),
    ];
    await server.post(`/v1/jobs/${before.id}/cancel`);
    return async () => {
      await server.post(`/v1/jobs/${after.id}/cancel`);
      const { workflow } = await server.temporal();
      for (const { id, workflowId, pendingApprovals } of [before, after]) {
        expect((await decide(pendingApprovals[0], true)).body.error.message).toContain('withdrawn');
        expect(await workflow.getHandle(workflowId).result()).toMatchObject({ status: 'cancelled' });
        expect((await server.job(id, 'cancelled')).pendingApprovals).toEqual([]);
      }
      expect(chore.runs).toEqual([]);
    };
  },

  async steerCutOff() {
    const working = gate();
    const chore = stage.chore(() => working.opened.then(() => ({ result: 'found' })));
    const play = stage.play(chore.call, stalls('Lost'), finishes('Done.'));
    const job = await server.post('/v1/jobs', { agent: 'boss', task: play.text });
    await until(() => chore.runs.length);
    await steer(job, 'Hurry.');
    working.open();
    await until(() => play.requests.length === 2);
    return async () => {
      await server.job(job.id, 'completed');
      expect(play.requests.map(({ steers }) => steers)).toEqual([[], ['Hurry.'], ['Hurry.']]);
    };
  },

  async approvedCallCutOff() {
    const [cut, other] = [stage.chore(hangs, { result: 'sent' }), stage.chore()];
    const play = stage.play(together(cut.callAs('guarded'), other.callAs('guarded')), 'Done.');
    const chat = await server.chat();
    await chat.send(play.text);
    const approvals = await open({ chat: chat.id }, 2);
    const isCut = (approval) => approval.arguments.name === cut.call.calls[0].arguments.name;
    await decide(approvals.find(isCut), true);
    await until(() => cut.runs.length);
    return async () => {
      await until(() => cut.runs.length === 2);
      expect(await open({ chat: chat.id })).toEqual(approvals.filter((each) => !isCut(each)));
      await decide(
        approvals.find((each) => !isCut(each)),
        false,
      );
      await chat.idle();
      expect(play.requests[1].results).toEqual(['sent', { error: expect.stringContaining('refused') }]);
    };
  },

  async onceCutOff() {
    const chore = stage.chore(hangs);
    const play = stage.play(chore.callAs('charge'), finishes('Unsure.'));
    const job = await server.post('/v1/jobs', { agent: 'boss', task: play.text });
    await until(() => chore.runs.length);
    return async () => {
      await server.job(job.id, 'completed');
      expect(chore.runs.length).toBe(1);
      expect(play.requests[1].results).toEqual([{ error: expect.stringContaining('outcome is unknown') }]);
    };
  },
};

test('steers, approvals, cancellations and once skills meet kill -9 of everything', async () => {
  const checks = await Promise.all(Object.values(MEETINGS).map((meet) => meet()));
  await server.process.kill('SIGKILL');
  await server.folder.killTemporal();
  await server.start();
  await Promise.all(checks.map((check) => check()));
  stage.model.verify();
});
