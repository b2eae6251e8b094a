import { within } from '../../common/timing.ts';
import type { Owner } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { isFinal } from '../../protocol/job.ts';
import type { AgentInfo, ChatInfo } from '../../protocol/resources.ts';
import type { Client } from '../client/client.ts';
import { type Connection, connectToServer, flagsFor, settingsFor } from '../client/connect.ts';
import { agentsOf, chooseAgent, jobsOf, unlessNotFound } from '../client/lookups.ts';
import { Conversation } from '../conversation/conversation.ts';
import { chatOnTerminal } from '../conversation/interactive.ts';
import { chatThroughPipe } from '../conversation/piped.ts';
import { summarizeJob } from '../describe.ts';
import { exitCodeOfSignal } from '../exit.ts';
import { exitOnSignal, STOP_MS, stopRequested } from '../lifetime.ts';
import type { Options } from '../listing/listing.ts';
import { COMMAND } from '../own-package.ts';
import { printNote, reserveStdout, writeOut } from '../print.ts';
import { dim, isScreen } from '../style.ts';
import { oneLine, shellWord } from '../text.ts';

const EXIT_SUMMARY_MS = 1500;

type ChatOptions = Options & Owner & { agent?: string; id?: string };
type Choice = Pick<AgentInfo, 'id' | 'name'>;

export async function chat(module: string | undefined, options: ChatOptions): Promise<number> {
  const isInteractive = isScreen(process.stdin) && isScreen(process.stdout) && !options.json;
  if (!isInteractive) reserveStdout();
  const endStartUp = exitOnSignal();
  const { client, url, close, agents } = await connectOrHost(module, options, isInteractive);
  try {
    const { info, agent } = await openChat(client, agents, options);
    const conversation = await Conversation.join(client, info, isInteractive ? Number.POSITIVE_INFINITY : undefined);
    const interrupted = stopRequested().then(exitCodeOfSignal);
    endStartUp();
    const title = [oneLine(agent.name), info.id, url].filter(Boolean).join(' · ');
    const resumeCommand = `${COMMAND} chat${module ? ` ${shellWord(module)}` : ''} --id ${info.id}${flagsFor(options)}`;
    try {
      if (isInteractive) return await chatOnTerminal(conversation, title, options, interrupted);
      return await Promise.race([chatThroughPipe(conversation, options), interrupted]);
    } finally {
      conversation.leave();
      const finishing = finishChat(client, info.id, { isServed: url !== undefined, isNamed: options.id !== undefined });
      // If the server is unreachable, skip the list of unfinished work, but still print how to resume the chat.
      const { lines, isDeleted } = (await within(
        EXIT_SUMMARY_MS,
        finishing.catch(() => undefined),
      )) ?? { lines: [] };
      const isWorthSaying = isInteractive || lines.length > 0;
      if (!isDeleted && isWorthSaying)
        printNote([...(isInteractive ? [''] : []), ...lines, `To come back: ${resumeCommand}`].join('\n'));
    }
  } finally {
    await within(STOP_MS, close());
  }
}

async function connectOrHost(
  module: string | undefined,
  options: ChatOptions,
  isInteractive: boolean,
): Promise<Connection & { agents: Choice[] }> {
  const server = module === undefined ? await connectToServer(options) : undefined;
  if (server) return { ...server, agents: await agentsOf(server.client) };

  const { Host } = await import('../modules/host.ts');
  const host = new Host(settingsFor(options), 'silent');
  try {
    const { agents } = await host.load(module);
    // Fail on an unknown or ambiguous agent before the runtime starts. With only --id, an existing chat may decide the
    // agent.
    if (options.agent !== undefined || options.id === undefined) chooseAgent(agents, options.agent);
    // The cursor goes back, so that whatever is printed next takes this word's place.
    if (isInteractive) writeOut(`${dim('Starting…')}\r`);
    const client = await host.start();
    if (isInteractive) writeOut('\r\x1b[K');
    return { client, close: host.close, agents };
  } catch (error) {
    await host.close();
    throw error;
  }
}

async function openChat(
  client: Client,
  agents: Choice[],
  options: ChatOptions,
): Promise<{ info: ChatInfo; agent: Choice }> {
  const { user, context } = options;
  const found = options.id === undefined ? undefined : await client.getChat(options.id).catch(unlessNotFound);
  if (!found) {
    const agent = chooseAgent(agents, options.agent);
    return { agent, info: await client.createChat({ agent: agent.id, id: options.id, user, context }) };
  }
  if (user !== undefined && found.user !== user)
    throw new EvercrewError('CONFLICT', `The chat "${found.id}" is not that user's. Choose another --id.`);
  const agent = options.agent ? chooseAgent(agents, options.agent) : agents.find(({ id }) => id === found.agent);
  if (agent?.id === found.agent) return { agent, info: found };
  const advice = agent ? 'Leave --agent out' : 'Name the module that exports it';
  throw new EvercrewError(
    'CONFLICT',
    `The chat "${found.id}" is with the agent "${found.agent}". ${advice}, or choose another --id.`,
  );
}

/** Lists what is left unfinished. A chat that was neither named nor used is deleted, so that it clutters no list. */
async function finishChat(client: Client, id: string, { isServed, isNamed }: { isServed: boolean; isNamed: boolean }) {
  const chat = await client.getChat(id).catch(unlessNotFound);
  if (!chat) return { lines: [], isDeleted: true };
  const jobs = await jobsOf(client, id);
  if (!isNamed && jobs.length === 0 && (await client.listMessages(id, { limit: 1 })).items.length === 0) {
    await client.deleteChat(id);
    return { lines: [], isDeleted: true };
  }
  const open = jobs.filter(({ status }) => !isFinal(status));
  const lines = open.map((job) => `  ${summarizeJob(job)}`);
  const needsApproval = chat.pendingApprovals.length > 0;
  if (chat.status === 'busy') lines.unshift(needsApproval ? '  a reply (waiting for an approval)' : '  a reply');
  const canProgress =
    (chat.status === 'busy' && !needsApproval) || open.some(({ status }) => status !== 'waiting_for_input');
  const whatHappensNext = isServed
    ? ', and going on at the server'
    : ', and paused until you come back or run "evercrew serve"';
  return {
    lines: lines.length > 0 ? [`Unfinished${canProgress ? whatHappensNext : ''}:`, ...lines] : [],
    isDeleted: false,
  };
}
