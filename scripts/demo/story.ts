import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { ChatInfo, ChatMessage, JobInfo, TurnEnd } from 'evercrew';
import { scriptedModel } from 'evercrew/testing';
import { demoReply } from '../../examples/demo-model/index.ts';
import { SUGGESTION } from '../../examples/demo-model/words.ts';
import { EventLog } from '../harness/events.ts';
import { Sandbox } from '../harness/sandbox.ts';
import { Server } from '../harness/server.ts';
import type { Evidence } from './checks.ts';
import { describeTimeline, readTimeline } from './history.ts';
import { note, scene, speak } from './narrator.ts';
import { NOTES } from './notes.ts';

const AGENT = new URL('./agent.ts', import.meta.url);
const CHAT = '/v1/chats/demo';

/** Plays the story, and leaves its second server running. */
export async function playStory(): Promise<{ server: Server; evidence: Evidence }> {
  // A scripted worker would be done in a blink, so its model holds back until the chat has gone on without it.
  let releaseWorker = () => {};
  const released = new Promise<void>((resolve) => {
    releaseWorker = resolve;
  });
  // The model lives in this process. Like a vendor's, it outlasts the kill and sees every request.
  const model = await scriptedModel(async (request) => {
    if (request.from === 'worker') await released;
    return demoReply(request);
  });
  const sandbox = new Sandbox({ OPENAI_BASE_URL: model.baseURL });
  for (const [name, text] of Object.entries(NOTES)) writeFileSync(join(sandbox.dir, name), text);
  const skillRuns = () => readFileSync(join(sandbox.dir, '.skill-runs'), 'utf8').trimEnd().split('\n');
  const log = new EventLog();

  scene('1. Start evercrew, and ask for something long');
  note('If the Temporal server is not on this machine yet, it is downloaded first.');
  let server = await start(sandbox);
  const chat = await server.post<ChatInfo>('/v1/chats', { agent: 'assistant', id: 'demo' });
  await log.connect(`${server.url}${CHAT}/events`);
  await say(server, SUGGESTION);
  const { jobId } = (await log.find('WorkerDispatched')).data;
  const getJob = () => server.get<JobInfo>(`/v1/jobs/${jobId}`);

  scene('2. The chat goes on while the worker runs');
  await say(server, 'How is it going?');
  releaseWorker();

  scene('3. The worker uses its skills, then asks a question');
  const question = await surfaced(log, 'WorkerQuestion');
  const runsBeforeKill = skillRuns();
  for (const run of runsBeforeKill) speak('Worker', run);
  speak('Agent', question.text);
  const jobBeforeKill = await getJob();

  scene('4. Kill every process, and start again');
  speak('$', `kill -9 ${server.program.pid} ${sandbox.temporalPid}`);
  await sandbox.killAll();
  if (sandbox.temporalPid) throw new Error('The Temporal server is still running after kill -9.');
  note('evercrew and Temporal are both gone. Only their files are left.');
  server = await start(sandbox);
  await log.connect(`${server.url}${CHAT}/events`);
  const jobAfterRestart = await getJob();
  note(`The job is ${jobAfterRestart.status.replaceAll('_', ' ')}.`);

  scene('5. Answer, and the worker goes on from where it was');
  await say(server, 'The first one');
  const result = await surfaced(log, 'WorkerCompleted');
  for (const run of skillRuns().slice(runsBeforeKill.length)) speak('Worker', run);
  speak('Agent', result.text);

  scene("6. Read Temporal's own record");
  const job = await getJob();
  const [chatTimeline, jobTimeline] = await server.withTemporal(async (client) => {
    await client.withDeadline(Date.now() + 60_000, () => client.workflow.getHandle(job.workflowId).result());
    return Promise.all([readTimeline(client, chat.workflowId), readTimeline(client, job.workflowId)]);
  });
  speak('Chat', describeTimeline(chatTimeline));
  speak('Job', describeTimeline(jobTimeline));

  const replay = new EventLog();
  await replay.connect(`${server.url}${CHAT}/events`);
  await replay.find('end', ({ data }) => data.turnId === result.turnId);
  const { messages } = await server.get<{ messages: ChatMessage[] }>(`${CHAT}/messages`);
  model.verify();
  return {
    server,
    evidence: {
      modelRequests: model.requests,
      skillRuns: skillRuns(),
      jobBeforeKill,
      jobAfterRestart,
      job,
      messages,
      events: log.events,
      replayedEvents: replay.events,
      chatTimeline,
      jobTimeline,
    },
  };
}

async function start(sandbox: Sandbox): Promise<Server> {
  speak('$', 'evercrew serve scripts/demo/agent.ts');
  const server = await Server.start(sandbox, AGENT);
  note(`evercrew is at ${server.url} (pid ${server.program.pid}), on Temporal (pid ${sandbox.temporalPid}).`);
  return server;
}

async function say(server: Server, text: string): Promise<void> {
  speak('You', text);
  speak('Agent', completed(await server.post<TurnEnd>(`${CHAT}/messages?wait=true`, { text })).text);
}

/** Waits for a worker's news, and then for the turn in which the agent passes it on. */
async function surfaced(log: EventLog, news: 'WorkerQuestion' | 'WorkerCompleted'): Promise<TurnEnd> {
  const { id: newsId } = await log.find(news);
  const { turnId } = (await log.find('start', ({ id, data }) => id > newsId && data.cause === 'job')).data;
  return completed((await log.find('end', ({ data }) => data.turnId === turnId)).data);
}

function completed(end: TurnEnd): TurnEnd {
  if (end.status !== 'completed') throw new Error(`A turn ended as ${end.status}. ${end.error ?? ''}`);
  return end;
}
