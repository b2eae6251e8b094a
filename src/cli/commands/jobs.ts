import type { Owner } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { isFinal, type JobStatus } from '../../protocol/job.ts';
import { asText } from '../../protocol/json.ts';
import type { JobInfo } from '../../protocol/resources.ts';
import { retryWhileUnavailable } from '../../sdk/client/retry.ts';
import type { Client } from '../client/client.ts';
import { withClient } from '../client/connect.ts';
import { agentsOf, chooseAgent } from '../client/lookups.ts';
import { connectionNote, EventPrinter } from '../conversation/event-printer.ts';
import { schemaOf } from '../data-argument.ts';
import { describeAge, describeStatus, describeTime, describeTokens, describeWait } from '../describe.ts';
import { EXIT, exitCodeOfJob } from '../exit.ts';
import { listFiles, savedFileNotes } from '../files/describe.ts';
import { uploadPaths } from '../files/upload.ts';
import { textOf } from '../input.ts';
import { howToAnswer, noteApprovals, type Options, printListing, warnOfStalls } from '../listing/listing.ts';
import { print, printFields, printJson, printNote } from '../print.ts';
import { bold } from '../style.ts';
import { openOutput } from '../terminal/output.ts';
import { duration, oneLine } from '../text.ts';

type WaitOptions = Options & { wait?: boolean; output?: string };

export function list(
  options: Options & {
    limit: number;
    agent?: string;
    chat?: string;
    user?: string;
    status?: JobStatus;
    search?: string;
  },
) {
  const { agent, chat, user, status, search } = options;
  return printListing<JobInfo>(options, {
    name: 'jobs',
    read: (client, page) => client.listJobs({ ...page, agent, chat, user, status, search }),
    columns: {
      JOB: (job) => job.id,
      STATUS: (job) => job.status,
      AGENT: (job) => job.agent,
      STARTED: (job) => describeAge(job.createdAt),
      TASK: (job) => oneLine(job.task, 60),
    },
  });
}

export async function show(id: string, options: Options): Promise<number> {
  const job = await withClient(options, (client) => client.getJob(id));
  if (options.json) printJson(job);
  else printJob(job);
  warnOfStalls(job);
  if (job.pendingQuestion && !options.json) printNote(`\n${howToAnswer(id, options)}`);
  if (!options.json) noteApprovals(job.pendingApprovals, options);
  return EXIT.ok;
}

export function follow(id: string, options: Options & { after?: number }): Promise<number> {
  const isJson = options.json || options.after !== undefined;
  return withClient(options, async (client) => {
    const job = await client.getJob(id);
    warnOfStalls(job);
    const output = openOutput({ isPlain: isJson });
    const printer = new EventPrinter(output, { answerHint: howToAnswer(id, options), target: options });
    output.showStatus(() => printer.status());
    const { signal } = new AbortController();
    // Always follow from the first event. If the job ended before `after`, its final event would be missed and this
    // would never return.
    const events = await client.follow('job', id, {
      after: 0,
      signal,
      onConnectionChange: (up) => printer.note(connectionNote(up)),
    });
    let isPrinted = !options.after;
    try {
      for await (const event of events) {
        isPrinted ||= Number(event.id) > Number(options.after);
        if (!isJson) printer.handle(event);
        else if (isPrinted) printJson(event);
        if (event.name === 'WorkerStatusChanged' && isFinal(event.data.status)) return exitCodeOfJob(event.data.status);
      }
      throw deleted(id);
    } finally {
      output.close();
    }
  });
}

export async function start(
  text: string,
  options: WaitOptions & Owner & { agent?: string; chat?: string; id?: string; file?: string[] },
) {
  const { chat, id, user, context } = options;
  const task = await textOf(text);
  const output = await schemaOf(options.output);
  return withClient(options, async (client) => {
    const agent = chat ? undefined : chooseAgent(await agentsOf(client), options.agent).id;
    const files = await uploadPaths(client, options.file, async () =>
      chat ? (await client.getChat(chat)).user : user,
    );
    const job = await client.startJob({ task, agent, chat, id, user, context, files, output });
    return reportJob(client, job, options, options.wait ? `Started ${job.id}.` : job.id);
  });
}

export async function answer(
  id: string,
  text: string,
  options: WaitOptions & { question?: string; file?: string[] },
): Promise<number> {
  const request = { answer: await textOf(text), questionId: options.question };
  return withClient(options, async (client) => {
    const files = await uploadPaths(client, options.file, async () => (await client.getJob(id)).user);
    return reportJob(client, await client.answerJob(id, { ...request, files }), options, `Answered ${id}.`);
  });
}

export async function steer(id: string, text: string, options: WaitOptions & { id?: string }): Promise<number> {
  const request = { text: await textOf(text), id: options.id };
  return withClient(options, async (client) => {
    const job = await client.steerJob(id, request);
    const later =
      job.status === 'waiting_for_input' ? ` It is still ${describeStatus(job)}, and reads this after.` : '';
    return reportJob(client, job, options, `Steered ${id}.${later}`);
  });
}

export async function cancel(id: string, options: Options): Promise<number> {
  const job = await withClient(options, (client) => client.cancelJob(id));
  if (options.json) printJson(job);
  else print(`Cancelled ${id}.`);
  return EXIT.ok;
}

/** Reports on a job that has just been set going. With `--wait`, its result is the only output. */
export async function reportJob(
  client: Client,
  accepted: JobInfo,
  options: WaitOptions,
  confirmation: string,
): Promise<number> {
  if (!options.json) (options.wait ? printNote : print)(confirmation);
  const isStalled = warnOfStalls(accepted);
  const job = options.wait && !isStalled ? await waitForJob(client, accepted.id, options) : accepted;
  if (options.json) printJson(job);
  if (!options.wait) return EXIT.ok;

  if (!options.json) printOutcome(job, options);
  if (job.pendingQuestion) printNote(howToAnswer(job.id, options));
  noteApprovals(job.pendingApprovals, options);
  if (job.status === 'failed') printNote(`${job.id} failed: ${job.error}`);
  if (job.status === 'cancelled') printNote(`${job.id} was cancelled.`);
  return exitCodeOfJob(job.status);
}

function printOutcome({ output, result, pendingQuestion, files }: JobInfo, options: WaitOptions): void {
  const text = result ?? pendingQuestion?.text;
  if (output !== undefined) printJson(output);
  else if (text !== undefined) (options.output === undefined ? print : printNote)(text);
  for (const note of savedFileNotes(files, options)) printNote(note.text);
}

/** The job, once it has ended or waits for a person. */
async function waitForJob(client: Client, id: string, options: Options): Promise<JobInfo> {
  const isActive = (status: JobStatus) => status === 'running' || status === 'queued';
  const { signal } = new AbortController();
  const onConnectionChange = (isUp: boolean) => printNote(connectionNote(isUp).text);
  for await (const event of await client.follow('job', id, { after: 0, signal, onConnectionChange })) {
    if (event.name === 'ApprovalRequested' && event.data.jobId !== id) {
      // A peer's approval leaves this job running, so the wait goes on.
      const { pendingApprovals } = await retryWhileUnavailable(() => client.getJob(id), { signal });
      noteApprovals(
        pendingApprovals.filter((approval) => approval.id === event.data.approvalId),
        options,
      );
    }
    if (event.name !== 'WorkerStatusChanged' || isActive(event.data.status)) continue;
    // The stream replays old events, so this wait may be long over. Check the job's current status.
    const job = await retryWhileUnavailable(() => client.getJob(id), { signal });
    if (!isActive(job.status)) return job;
  }
  throw deleted(id);
}

function printJob(job: JobInfo): void {
  printFields({
    Job: job.id,
    Status: describeStatus(job),
    Now:
      job.status === 'running' && job.waitingFor && job.waitingFor.reason !== 'agent'
        ? describeWait(job.waitingFor)
        : job.currentStep,
    Agent: job.chatAgent ? `${job.agent}, a specialist of ${job.chatAgent}` : job.agent,
    User: job.user,
    Chat: job.chatId,
    Started: describeTime(job.createdAt),
    Ended: job.completedAt === undefined ? undefined : describeTime(job.completedAt),
    Worked: job.runningMs >= 1000 ? duration(job.runningMs) : undefined,
    Tokens: describeTokens(job),
    Workflow: job.workflowId,
    Context: job.context === undefined ? undefined : asText(job.context),
    Given: listFiles(job.inputFiles),
    Saved: listFiles(job.files),
  });
  const section = (title: string, text: string | undefined) => {
    if (!text) return;
    print(`\n${title}`, bold);
    print(text);
  };
  section('Task', job.task);
  const exchanges = job.interactions.slice(1, job.status === 'completed' ? -1 : undefined);
  for (const { from, isSteer, text } of exchanges)
    section(from === 'worker' ? 'Question' : isSteer ? 'Steer' : 'Answer', text);
  section('Result', job.result);
  section('Error', job.error);
  if (job.status === 'running') section('So far', job.partialResult);
}

function deleted(id: string): EvercrewError {
  return new EvercrewError('NOT_FOUND', `The job "${id}" was deleted with its chat.`);
}
