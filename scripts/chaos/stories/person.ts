/** Looks after every job and approval, whatever started it, as `/v1/events` tells of them. */
import { setTimeout as sleep } from 'node:timers/promises';
import { isFinal } from '../../../src/protocol/job.ts';
import type { JobRecord, Ledger } from '../ledger.ts';
import type { Reader, Seen } from '../reader.ts';
import { HOSTED, promptOf, type Script, SKILL_ANSWER, SKILL_QUESTION } from '../script.ts';
import { until } from '../until.ts';
import type { Stage } from './stage.ts';

export function attend(stage: Stage): Reader {
  const reader = stage.client.follow('/v1/events');
  reader.onEvent = (event) => {
    if (event.name === 'WorkerDispatched') stage.track(`job ${event.data.jobId}`, seeThrough(stage, event));
    if (event.name === 'ApprovalRequested') stage.track(`approval ${event.data.approvalId}`, decide(stage, event));
    if (event.name === 'WorkerQuestion' && !isFromModel(event))
      stage.track(event.data.question, answerSkill(stage, event));
  };
  stage.ledger.onFirstStart = (id) => id.endsWith('/create') && stage.track(`payment ${id}`, pay(stage, id));
  return reader;
}

export function finalStatus({ reader }: JobRecord) {
  return reader.named('WorkerStatusChanged').find(({ data }) => isFinal(data.status))?.data.status;
}

export function jobEnded(ledger: Ledger, script: Script): Promise<unknown> {
  return until(() => ledger.jobsOf(script).some(finalStatus));
}

async function seeThrough(stage: Stage, { data: { jobId: id, task } }: Seen<'WorkerDispatched'>): Promise<void> {
  const { client, ledger } = stage;
  const script = ledger.scripts.find(task);
  if (!script) return ledger.violate('shown', `The job ${id} has a task that nobody gave.`, task);
  const job: JobRecord = { id, script, reader: client.follow(`/v1/jobs/${id}/events`), steers: [], answers: 0 };
  ledger.jobs.push(job);
  await Promise.all([steer(stage, job), answer(stage, job), cancel(stage, job), until(() => finalStatus(job))]);
  job.reader.close();
}

async function steer({ client }: Stage, job: JobRecord): Promise<void> {
  for (const [index, pauseMs] of job.script.steersMs.entries()) {
    await sleep(pauseMs);
    const id = `${job.script.id}-steer${index}`;
    if (await client.offer(`/v1/jobs/${job.id}/steer`, { id, text: `{${id}}` })) job.steers.push(id);
  }
}

/** Two people answer at once. */
async function answer({ client }: Stage, job: JobRecord): Promise<void> {
  const { next } = job.script;
  const question =
    next && (await until(() => job.reader.named('WorkerQuestion').find(isFromModel) ?? finalStatus(job)));
  if (!next || typeof question !== 'object') return;
  const { questionId } = question.data;
  const offer = (who: string) =>
    client.offer(`/v1/jobs/${job.id}/answer`, { id: `${next.id}-${who}`, questionId, answer: promptOf(next) });
  job.answers = (await Promise.all([offer('a'), offer('b')])).filter(Boolean).length;
}

export function isFromModel({ data }: Seen<'WorkerQuestion'>): boolean {
  return !data.question.startsWith(SKILL_QUESTION);
}

function answerSkill({ client }: Stage, { data: { jobId, questionId, question } }: Seen<'WorkerQuestion'>) {
  const answer = question.replace(SKILL_QUESTION, SKILL_ANSWER);
  return client.offer(`/v1/jobs/${jobId}/answer`, { id: questionId, questionId, answer });
}

/** The notification may come before its call has reached the wait, or after it has been parked. */
async function pay({ client }: Stage, step: string): Promise<void> {
  const [id] = step.split('/');
  await sleep(Math.random() * 600);
  await client.postTwice(`/v1/agents/${HOSTED}/notify`, { id, key: `paid:${id}`, data: id });
}

async function cancel({ client }: Stage, job: JobRecord): Promise<void> {
  if (job.script.cancelMs === undefined) return;
  await sleep(job.script.cancelMs);
  job.cancel = 'asked';
  if (await client.offer(`/v1/jobs/${job.id}/cancel`)) job.cancel = 'accepted';
}

async function decide({ client, ledger }: Stage, { data }: Seen<'ApprovalRequested'>): Promise<void> {
  const call = ledger.calls.get(data.callId);
  if (call?.kind !== 'skill') return ledger.violate('shown', 'An approval is for no call of the model.', data);
  // Long enough for a call that did not wait to give itself away.
  await sleep(call.ms);
  const decision = { approved: call.approve, sentAt: Date.now(), isAccepted: false };
  ledger.decisions.set(data.callId, decision);
  decision.isAccepted = await client.offer(`/v1/approvals/${data.approvalId}`, { approved: call.approve });
}
