import type { ApprovalChoice, ApprovalInfo } from '../../protocol/resources.ts';
import { commandHints, formatArguments, howToDecide, summarizeCall } from '../approvals/describe.ts';
import { withClient } from '../client/connect.ts';
import { wholeApproval } from '../client/lookups.ts';
import { awaitReply } from '../conversation/await-reply.ts';
import { describeAge, describeTime } from '../describe.ts';
import { EXIT } from '../exit.ts';
import { textOf } from '../input.ts';
import { type Options, printListing, warnOfStalls } from '../listing/listing.ts';
import { print, printFields, printJson, printNote } from '../print.ts';
import { bold } from '../style.ts';
import { reportJob } from './jobs.ts';

type WaitOptions = Options & { wait?: boolean };

export function list(
  options: Options & {
    limit: number;
    agent?: string;
    chat?: string;
    job?: string;
    user?: string;
    status?: ApprovalChoice;
  },
) {
  const { agent, chat, job, user, status } = options;
  return printListing<ApprovalInfo>(options, {
    name: 'approvals',
    read: (client, page) => client.approvals.list({ ...page, agent, chat, job, user, status }),
    columns: {
      APPROVAL: ({ id }) => id,
      AGENT: (approval) => approval.agent,
      'JOB OR CHAT': ({ jobId, chatId }) => jobId ?? chatId ?? '',
      ASKED: ({ createdAt }) => describeAge(createdAt),
      ...(status && { STATUS: (approval) => approval.status, BY: ({ decidedBy }) => decidedBy ?? '-' }),
      CALL: (approval) => summarizeCall(approval),
    },
  });
}

export async function show(id: string, options: Options): Promise<number> {
  const approval = await withClient(options, (client) => wholeApproval(client, id));
  if (options.json) {
    printJson(approval);
    return EXIT.ok;
  }
  printFields({
    Approval: approval.id,
    Status: approval.status,
    Reason: approval.reason,
    'Decided by': approval.decidedBy,
    Decided: approval.decidedAt === undefined ? undefined : describeTime(approval.decidedAt),
    Agent: approval.agent,
    User: approval.user,
    Chat: approval.chatId,
    Job: approval.jobId,
    Run: approval.runId,
    Asked: describeTime(approval.createdAt),
    Skill: approval.name,
  });
  print('\nArguments', bold);
  print(formatArguments(approval.arguments));
  if (approval.status === 'open') printNote(`\n${howToDecide(id, commandHints(options))}`);
  return EXIT.ok;
}

export function approve(id: string, options: WaitOptions): Promise<number> {
  return decide(id, { approved: true }, options);
}

export async function refuse(id: string, reason: string | undefined, options: WaitOptions): Promise<number> {
  return decide(id, { approved: false, reason: reason && (await textOf(reason)) }, options);
}

function decide(id: string, decision: { approved: boolean; reason?: string }, options: WaitOptions): Promise<number> {
  return withClient(options, async (client) => {
    const approval = await client.approvals.decide(id, decision);
    const { jobId, chatId = '', turnId } = approval;
    const confirmation = `${decision.approved ? 'Approved' : 'Refused'} ${id}: ${summarizeCall(approval)}`;
    if (options.wait && jobId) return reportJob(client, await client.getJob(jobId), options, confirmation);

    if (!options.json) (options.wait ? printNote : print)(confirmation);
    const isStalled = warnOfStalls(await (jobId ? client.getJob(jobId) : client.getChat(chatId)));
    if (options.wait && !isStalled) return awaitReply(client, chatId, turnId, options);
    if (options.json) printJson(approval);
    return options.wait ? EXIT.unfinished : EXIT.ok;
  });
}
