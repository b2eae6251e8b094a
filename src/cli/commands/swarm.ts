import { setTimeout as sleep } from 'node:timers/promises';
import { allPages } from '../../protocol/all-pages.ts';
import type { Owner } from '../../protocol/caller.ts';
import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { parseExactJson } from '../../protocol/exact-json.ts';
import { asText } from '../../protocol/json.ts';
import type { AgentInfo, RequestStatus, TaskInfo } from '../../protocol/resources.ts';
import { retryWhileUnavailable } from '../../sdk/client/retry.ts';
import type { Client } from '../client/client.ts';
import { NoStore, withClient } from '../client/connect.ts';
import { describeAge } from '../describe.ts';
import { EXIT } from '../exit.ts';
import { textOf } from '../input.ts';
import { noteApprovals, type Options, printListing } from '../listing/listing.ts';
import { COMMAND } from '../own-package.ts';
import { print, printJson, printNote, printTable } from '../print.ts';
import { oneLine } from '../text.ts';

const POLL_MS = 100;

export async function list(options: Options): Promise<number> {
  const agents = await withClient(options, (client) => allPages((page) => client.listAgents(page))).catch(
    (error): AgentInfo[] | Promise<never> => (error instanceof NoStore ? [] : Promise.reject(error)),
  );
  const row = ({ id, kind, status, mail, capabilities }: AgentInfo) =>
    [id, kind, status, String(mail?.waiting ?? '-'), capabilities.join(', ')].map((cell) => cell.replace(/\s/g, ' '));
  if (options.json) printJson({ agents });
  else if (agents.length === 0) printNote('No agents.');
  else printTable([['AGENT', 'KIND', 'STATUS', 'MAIL', 'CAPABILITIES'], ...agents.map(row)]);
  return EXIT.ok;
}

export function listTasks(options: Options & { limit: number; agent?: string; user?: string; status?: RequestStatus }) {
  const { agent, user, status } = options;
  return printListing<TaskInfo>(options, {
    name: 'tasks',
    read: (client, page) => client.requests.list({ ...page, agent, user, status }),
    columns: {
      TASK: (task) => task.id,
      STATUS: (task) => task.status,
      AGENT: (task) => oneLine(task.agent, 40),
      STARTED: (task) => describeAge(task.createdAt),
      OUTCOME: (task) => oneLine(task.error ?? asText(task.result ?? ''), 60),
    },
  });
}

export async function forget(agent: string, options: Options): Promise<number> {
  await withClient(options, (client) => client.requests.forgetAgent(agent));
  if (options.json) printJson({ id: agent, forgotten: true });
  else print(`Forgot ${agent}.`);
  return EXIT.ok;
}

export async function send(
  agent: string,
  text: string,
  options: Options & Owner & { type?: string; id?: string; timeout?: number; wait: boolean },
) {
  const { type, id, timeout, wait, user, context } = options;
  const taskData = { ...dataOf(await textOf(text)), ...(type && { taskType: type }) };
  const task = await withClient(options, async (client, url) => {
    const started = await client.requests.start(agent, {
      taskData,
      id,
      user,
      context,
      timeoutMs: timeout && timeout * 1000,
    });
    return wait ? waitForTask(client, started, url !== undefined, options) : started;
  });

  if (options.json) printJson(task);
  else if (!wait) print(task.id);
  else if (task.status === 'completed')
    print(typeof task.result === 'string' ? task.result : JSON.stringify(task.result, null, 2));
  if (!wait || task.status === 'completed') return EXIT.ok;
  if (task.status !== 'running') printNote(`${task.id}: ${task.error} (${task.code})`);
  return task.status === 'running' ? EXIT.unfinished : EXIT.failed;
}

function dataOf(text: string): object {
  if (!text.trimStart().startsWith('{')) return { task: text };
  try {
    return parseExactJson(text) as object;
  } catch (error) {
    throw new EvercrewError('BAD_REQUEST', `The task starts with { but is not valid JSON: ${messageOf(error)}.`);
  }
}

/** The task once it has ended, or at once if no server is there for its agent to connect to. */
async function waitForTask(client: Client, started: TaskInfo, hasServer: boolean, options: Options): Promise<TaskInfo> {
  const { signal } = new AbortController();
  let task = started;
  let lastNotice: string | undefined;
  const shown = new Set<string>();
  while (task.status === 'running') {
    const { id, jobId, waitingFor } = task;
    const asks = `The job ${jobId} has a question. "${COMMAND} jobs show ${jobId}" shows it.`;
    const notice = waitingFor?.reason === 'answer' ? asks : waitingFor?.detail;
    if (notice && notice !== lastNotice) printNote(`${id} waits. ${notice}`);
    lastNotice = notice;
    if (waitingFor?.reason === 'approval' && jobId) {
      const { pendingApprovals } = await retryWhileUnavailable(() => client.getJob(jobId), { signal });
      const fresh = pendingApprovals.filter((approval) => !shown.has(approval.id));
      noteApprovals(fresh, options);
      for (const approval of fresh) shown.add(approval.id);
    }
    if (waitingFor?.reason === 'agent' && !hasServer) break;
    await sleep(POLL_MS);
    task = await retryWhileUnavailable(() => client.requests.get(id), { signal });
  }
  return task;
}
