/** Opens requests: to remote agents, to hosted ones, and to the model. */

import type { Caller, Owner } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { asText, isRecord, type Json, type JsonObject } from '../../protocol/json.ts';
import { describeLimit } from '../../protocol/limits.ts';
import { type Frame, isSealed, type RequestTerms, taskContent } from '../../protocol/swarm.ts';
import { LLM_AGENT } from '../../protocol/temporal.ts';
import { cut } from '../../protocol/text.ts';
import type { OutputSpec } from '../../protocol/turn-options.ts';
import type { Answering, LlmParams } from '../../store/mail-tables.ts';
import { pack, packOptional } from '../../store/packed.ts';
import { COUNT, findThread, ownerOf, threadByNumber } from '../../store/rows.ts';
import type { Tx } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { assertRoomInBacklog } from '../backlog/back-pressure.ts';
import { dispatchJob } from '../jobs/jobs.ts';
import { type Message, postToAll, postToOne } from '../mail/mail.ts';
import { assertOwnRepeat, fingerprintOf } from '../threads/ids.ts';
import { post, postOpening } from '../threads/inbox.ts';
import { createThread, type Launcher } from '../threads/threads.ts';
import { countAdmission } from '../users/limits.ts';
import type { Recipients } from './routing.ts';

export interface NewRequest {
  id: string;
  /** What a repeat under this id must have in common with it. */
  content: unknown;
  /** An agent's name. There is none for HTTP callers and clients. */
  caller?: string;
  terms: RequestTerms;
  chain: string[];
  answering?: Answering;
  parent?: number;
  turn?: number;
  /** For a pipeline's step, whose run starts the workflow. */
  launcher?: Launcher;
  /** Default: that of `parent`. */
  owner?: Owner;
  /** Added to the context that a hosted callee's skills get, to say who asks. Default: the caller's name. */
  origin?: JsonObject;
  /** The chat or job whose turn asks. */
  asker?: number;
  /** Only a hosted callee can be given one. */
  output?: OutputSpec;
  /** Set for a task that comes over HTTP or from the command line. */
  sentBy?: Caller;
  /** Not called for a repeat, since routing may come out differently. */
  callee(): Promise<Callee>;
}

const TASK_CHARS = 200;

export type Callee = { llm: LlmParams } | (Recipients & ({ message: Message } | { taskData: unknown }));

export async function openRequest(tx: Tx, request: NewRequest): Promise<Thread> {
  const { id, caller, terms, chain, launcher, origin = caller === undefined ? undefined : { caller } } = request;
  const parent = await threadByNumber(tx.db, request.parent ?? null);
  const { user, context } = request.owner ?? (parent ? await ownerOf(tx.db, parent) : {});
  const fingerprint = fingerprintOf({ caller, content: request.content });
  const found = await findThread(tx.db, 'request', id);
  if (found) {
    // A remote agent repeats a request after it may have lost the message that the request was made for.
    const owner = request.owner ? user : (found.user ?? undefined);
    assertOwnRepeat('request', request.answering?.id ?? id, found, fingerprint, owner);
    return found;
  }

  if (caller !== undefined) await assertRoom(tx, caller);
  const callee = await request.callee();
  const hosted = 'one' in callee && callee.one.kind === 'hosted' ? callee.one : undefined;
  if (request.output && !hosted)
    throw new EvercrewError(
      'BAD_REQUEST',
      `"output" needs a hosted agent, and "${targetOf(callee).name}" is a remote one.`,
    );
  const agent = 'llm' in callee ? LLM_AGENT : (hosted?.id ?? '');
  const thread = await createThread(tx, {
    kind: 'request',
    id,
    agent,
    fingerprint,
    user,
    context,
    launcher,
    started_by: request.asker ?? parent?.n,
  });
  // Only a client's task for a hosted agent is new work for this deployment. Something under way waits for the others.
  if (hosted && request.sentBy) await assertRoomInBacklog(tx, thread.user).then(() => postOpening(tx, thread));
  else if (!launcher) await post(tx, thread.n, { kind: 'open' });

  let job: Thread | undefined;
  if ('llm' in callee) {
    await post(tx, thread.n, { kind: 'task' }, { pending: true, text: '' });
  } else if (hosted) {
    const task = taskOf('message' in callee ? callee.message.content : callee.taskData, hosted.name);
    if (request.sentBy) await countAdmission(tx, thread);
    job = await dispatchJob(tx, {
      agent,
      task,
      output: request.output,
      user,
      context: withOrigin(context, origin),
      isNested: request.turn !== undefined || parent !== undefined,
      launcher: { ...launcher, parent: thread.n },
    });
  } else {
    await mail(tx, request, thread, callee);
  }
  await tx.db
    .insertInto('requests')
    .values({
      thread: thread.n,
      status: 'running',
      caller: packOptional(caller),
      parent: request.parent ?? null,
      turn: request.turn ?? null,
      job: job?.n ?? null,
      attempt: 1,
      is_pausing: 0,
      is_step: launcher ? 1 : 0,
      due_at: tx.now + terms.timeoutMs,
      target: pack(targetOf(callee)),
      terms: pack(terms),
      answer: packOptional(request.answering),
      chain: pack(chain),
      task:
        'llm' in callee
          ? null
          : pack(
              cut(
                asText((('message' in callee ? callee.message.content : callee.taskData) ?? null) as Json),
                TASK_CHARS,
              ),
            ),
      params: packOptional('llm' in callee ? callee.llm : undefined),
    })
    .execute();
  return thread;
}

/** A context that is no object cannot take further fields, so it becomes one of them. */
function withOrigin(context: Json | undefined, origin: JsonObject | undefined): Json | undefined {
  if (context === undefined || origin === undefined) return context ?? origin;
  return { ...(isRecord(context) ? context : { context }), ...origin };
}

/** Adds a sender to the chain of the message that it is handling, unless that has gone on for too long. */
export function extendChain({ limits }: Tx, chain: string[], sender: string): string[] {
  if (chain.length < limits.maxHops) return [...chain, sender];
  const agents = [...new Set([...chain, sender])].map((name) => `"${name}"`).join(', ');
  throw new EvercrewError(
    'LOOP_DETECTED',
    `A chain of messages through ${agents} reached its limit of hops: ${describeLimit(limits, 'maxHops')}.`,
  );
}

async function assertRoom({ db, limits }: Tx, caller: string): Promise<void> {
  const open = db.selectFrom('requests').select(COUNT).where('ended_at', 'is', null).where('caller', '=', pack(caller));
  if ((await open.executeTakeFirstOrThrow()).count < limits.maxOpenRequests) return;
  throw new EvercrewError(
    'TOO_MANY',
    `"${caller}" has as many requests open as it may: ${describeLimit(limits, 'maxOpenRequests')}.`,
  );
}

async function mail(
  tx: Tx,
  { id, caller, chain }: NewRequest,
  thread: Thread,
  callee: Exclude<Callee, { llm: unknown }>,
) {
  const metadata = {
    requestingAgentId: caller,
    requestingAgentName: caller,
    user: thread.user ?? undefined,
    timestamp: new Date(tx.now).toISOString(),
  };
  const task = (taskData: unknown): Frame => ({ type: 'task.execute', content: taskContent(id, taskData, metadata) });
  const message =
    'message' in callee
      ? callee.message
      : { ...task(callee.taskData), id, sender: caller ?? 'client', timestamp: tx.now };
  const letter = { message, chain, request: thread.n, attempt: 1 };
  if ('one' in callee) return callee.one.kind === 'remote' ? postToOne(tx, letter, callee.one) : undefined;
  const members = callee.all.map(({ n }) => n);
  if (members.length === 0)
    throw new EvercrewError('AGENT_NOT_FOUND', `No agent takes this "${message.type}" request.`);
  if ((await postToAll(tx, letter, members)) > 0) return;
  throw new EvercrewError(
    'MAILBOX_FULL',
    `Every mailbox that takes this request is full: ${describeLimit(tx.limits, 'maxMail')}.`,
  );
}

function targetOf(callee: Callee): { name: string; type: string } {
  if ('llm' in callee) return { name: 'llm', type: callee.llm.model };
  const name = 'one' in callee ? callee.one.name : `${callee.all.length} agents`;
  return { name, type: 'message' in callee ? callee.message.type : 'task.execute' };
}

/** What a hosted agent is asked to do. */
function taskOf(content: unknown, agent: string): string {
  if (isSealed(content)) {
    throw new EvercrewError(
      'BAD_REQUEST',
      `"${agent}" is hosted by the server, which has no encryption key. Ask it from an agent without one.`,
    );
  }
  const candidates = isRecord(content) ? [content.task, content.message, content.query] : [content];
  return (
    candidates.find((text): text is string => typeof text === 'string' && text !== '') ??
    JSON.stringify(content ?? null)
  );
}
