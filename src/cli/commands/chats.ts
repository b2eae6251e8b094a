import { allPages } from '../../protocol/all-pages.ts';
import type { Owner } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { isFinal } from '../../protocol/job.ts';
import { asText } from '../../protocol/json.ts';
import { tasksOf } from '../../protocol/plan.ts';
import type { ChatInfo, ChatMessage, JobInfo } from '../../protocol/resources.ts';
import { flagsFor, withClient } from '../client/connect.ts';
import { agentsOf, chooseAgent, jobsOf, latest } from '../client/lookups.ts';
import { awaitReply } from '../conversation/await-reply.ts';
import { awaitValue } from '../conversation/await-value.ts';
import { Conversation, deleted } from '../conversation/conversation.ts';
import { connectionNote } from '../conversation/event-printer.ts';
import { present } from '../conversation/present.ts';
import { schemaOf } from '../data-argument.ts';
import { describeAge, describeTime, describeTokens, describeWait, summarizeJob } from '../describe.ts';
import { EXIT } from '../exit.ts';
import { listFiles } from '../files/describe.ts';
import { uploadPaths } from '../files/upload.ts';
import { textOf } from '../input.ts';
import { noteApprovals, type Options, printListing, warnOfStalls } from '../listing/listing.ts';
import { COMMAND } from '../own-package.ts';
import { print, printFields, printJson, printNote } from '../print.ts';
import { bold } from '../style.ts';
import { openOutput } from '../terminal/output.ts';
import { count, oneLine } from '../text.ts';

const printConnectionNote = (isUp: boolean) => printNote(connectionNote(isUp).text);

export function list(
  options: Options & { limit: number; agent?: string; user?: string; search?: string },
): Promise<number> {
  return printListing<ChatInfo>(options, {
    name: 'chats',
    read: (client, page) =>
      client.listChats({ ...page, agent: options.agent, user: options.user, search: options.search }),
    columns: {
      CHAT: (chat) => chat.id,
      STATUS: (chat) => (chat.pendingApprovals.length > 0 ? 'needs approval' : chat.status),
      AGENT: (chat) => chat.agent,
      STARTED: (chat) => describeAge(chat.createdAt),
      TOKENS: ({ usage }) => String(usage.inputTokens + usage.outputTokens),
    },
  });
}

export function show(id: string, options: Options & { limit: number }): Promise<number> {
  return withClient(options, async (client) => {
    const chat = await client.getChat(id);
    const { items, hasMore } = await latest(options.limit, (page) => client.listMessages(id, page));
    const jobs = (await jobsOf(client, id)).filter(({ status }) => !isFinal(status));
    const messages = items.reverse();
    if (options.json) printJson({ ...chat, messages, unfinishedJobs: jobs });
    else printChat(chat, messages, jobs);
    if (hasMore) printNote(`These are the latest ${count(items.length, 'message')}. Raise --limit to see more.`);
    warnOfStalls(chat, ...jobs);
    if (!options.json) for (const { pendingApprovals } of [chat, ...jobs]) noteApprovals(pendingApprovals, options);
    return EXIT.ok;
  });
}

export function follow(id: string, options: Options & { after?: number }): Promise<number> {
  return withClient(options, async (client) => {
    const chat = await client.getChat(id);
    if (options.json || options.after !== undefined) {
      warnOfStalls(chat);
      const followOptions = {
        after: options.after ?? 0,
        signal: new AbortController().signal,
        onConnectionChange: printConnectionNote,
      };
      for await (const event of await client.follow('chat', id, followOptions)) printJson(event);
      throw deleted(id);
    }
    const conversation = await Conversation.join(client, chat);
    const output = openOutput();
    return present(conversation, output, { isTranscript: true, target: options }).lost.finally(() => output.close());
  });
}

export function start(options: Options & Owner & { agent?: string; id?: string }): Promise<number> {
  return withClient(options, async (client) => {
    const agent = chooseAgent(await agentsOf(client), options.agent).id;
    const chat = await client.createChat({ agent, id: options.id, user: options.user, context: options.context });
    if (options.json) printJson(chat);
    else print(chat.id);
    return EXIT.ok;
  });
}

export async function send(
  id: string,
  given: string,
  options: Options & { id?: string; wait: boolean; file?: string[]; output?: string },
) {
  const text = await textOf(given);
  const output = await schemaOf(options.output);
  return withClient(options, async (client) => {
    const files = await uploadPaths(client, options.file, async () => (await client.getChat(id)).user);
    const sent = await client.sendMessage(id, { text, id: options.id, files, output });
    const { id: messageId, turnId } = sent;
    const isStalled = warnOfStalls(await client.getChat(id));
    if (isStalled || !options.wait) {
      if (options.json) printJson({ id: messageId, turnId });
      else if (!options.wait) print(messageId);
      return options.wait ? EXIT.unfinished : EXIT.ok;
    }
    return output ? awaitValue(client, id, sent, options) : awaitReply(client, id, turnId, options);
  });
}

export async function answer(id: string, given: string, options: Options & { file?: string[] }): Promise<number> {
  const text = await textOf(given);
  return withClient(options, async (client) => {
    const waiting = await allPages((page) => client.listJobs({ ...page, chat: id, status: 'waiting_for_input' }));
    const items = waiting.filter((job) => job.pendingQuestion);
    const [asking] = items;
    if (!asking) {
      const needsApproval = (await client.approvals.list({ chat: id, limit: 1 })).items.length > 0;
      const hint = needsApproval
        ? ` A call waits for approval: ${COMMAND} approvals --chat ${id}${flagsFor(options)}`
        : '';
      throw new EvercrewError('CONFLICT', `No job of the chat "${id}" has an open question.${hint}`);
    }
    if (items.length > 1) {
      const questions = items.map((job) => `\n  ${job.id}: ${oneLine(job.pendingQuestion?.text ?? '')}`).join('');
      throw new EvercrewError('CONFLICT', `Several jobs ask. Answer each with "${COMMAND} jobs answer":${questions}`);
    }
    const files = await uploadPaths(client, options.file, async () => asking.user);
    const job = await client.answerJob(asking.id, {
      answer: text,
      questionId: asking.pendingQuestion?.questionId,
      files,
    });
    if (options.json) printJson(job);
    else print(`Answered ${job.id}.`);
    warnOfStalls(job);
    return EXIT.ok;
  });
}

export async function stop(id: string, options: Options): Promise<number> {
  const turnId = await withClient(options, (client) => client.stopChat(id, {}));
  if (options.json) printJson({ turnId });
  else print(turnId ? 'Stopped the turn.' : 'No turn was running.');
  return EXIT.ok;
}

export function cancel(id: string, options: Options): Promise<number> {
  return withClient(options, async (client) => {
    const turnIds: string[] = [];
    const jobIds: string[] = [];
    // A turn may start a job, and a job that ends starts a turn, so this goes round until it finds neither.
    for (let isQuiet = false; !isQuiet; ) {
      const turnId = await client.stopChat(id, {});
      if (turnId) turnIds.push(turnId);
      // Newest first, so that no queued job starts in the slot of one that was cancelled.
      const jobs = (await jobsOf(client, id)).filter(({ status }) => !isFinal(status)).reverse();
      for (const job of jobs) if (await client.cancelJob(job.id).catch(unlessEnded)) jobIds.push(job.id);
      isQuiet = !turnId && jobs.length === 0;
    }
    if (options.json) printJson({ turnIds, jobIds });
    else print(`Stopped ${count(turnIds.length, 'turn')} and cancelled ${count(jobIds.length, 'job')}.`);
    return EXIT.ok;
  });
}

export async function rewind(id: string, messageId: string, options: Options): Promise<number> {
  const chat = await withClient(options, (client) => client.rewindChat(id, { messageId }));
  if (options.json) printJson(chat);
  else print('Dropped the message and all after it.');
  return EXIT.ok;
}

export async function fork(id: string, options: Options & { id?: string; before?: string }): Promise<number> {
  const chat = await withClient(options, (client) =>
    client.forkChat(id, { id: options.id, messageId: options.before }),
  );
  if (options.json) printJson(chat);
  else print(chat.id);
  return EXIT.ok;
}

export async function erase(id: string, options: Options): Promise<number> {
  await withClient(options, (client) => client.deleteChat(id));
  if (options.json) printJson({ id, deleted: true });
  else print(`Deleted ${id}.`);
  return EXIT.ok;
}

function unlessEnded(error: unknown): undefined {
  if (error instanceof EvercrewError && error.code === 'CONFLICT') return undefined;
  throw error;
}

function printChat(chat: ChatInfo, messages: ChatMessage[], jobs: JobInfo[]): void {
  const waiting = chat.waitingMessages > 0 ? `, with ${count(chat.waitingMessages, 'message')} waiting` : '';
  printFields({
    Chat: chat.id,
    Status: chat.status + waiting,
    Now: chat.waitingFor && chat.waitingFor.reason !== 'agent' ? describeWait(chat.waitingFor) : undefined,
    Agent: chat.agent,
    User: chat.user,
    Started: describeTime(chat.createdAt),
    Tokens: describeTokens(chat),
    Workflow: chat.workflowId,
    Context: chat.context === undefined ? undefined : asText(chat.context),
    Plan: tasksOf(chat.plan)
      .map(([id, task]) => oneLine(`${id} (${task.status}) ${task.description}`))
      .join('\n'),
    Jobs: jobs.map(summarizeJob).join('\n'),
  });
  for (const { id, role, text, files } of messages) {
    print(`\n${role === 'user' ? 'User' : chat.agent}`, bold);
    if (text) print(text);
    printFields({ Files: listFiles(files), Id: id });
  }
}
