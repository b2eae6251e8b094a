import { z } from 'zod';
import { PEER_SKILL } from '../src/agent/definition.ts';
import { SkillTimeout } from '../src/agent/skills/run-skill.ts';
import { Skill, type SkillContext } from '../src/agent/skills/skill.ts';
import { getSwarmAgent } from '../src/core/swarm/agents.ts';
import { abortRequest } from '../src/core/swarm/cancel-requests.ts';
import { requestOfJob, settledRequest } from '../src/core/swarm/request-queries.ts';
import { extendChain, openRequest } from '../src/core/swarm/requests.ts';
import { TASK_TIMEOUT_MS } from '../src/protocol/schemas/input.ts';
import { isSealed, resultOf } from '../src/protocol/swarm.ts';
import { joinTexts } from '../src/protocol/text.ts';
import { unpack } from '../src/store/packed.ts';
import { getThread, ownerOf, runningTurn } from '../src/store/rows.ts';
import type { Tx } from '../src/store/store.ts';
import { TurnEnded } from './attempts.ts';
import type { AgentScope } from './scope.ts';

const Question = z.object({
  task: z.string().min(1).describe('Complete instructions. The agent sees nothing of this conversation.'),
  taskType: z.string().nullish().describe('The kind of task, for an agent that is known to need one.'),
  data: z
    .record(z.string(), z.unknown())
    .nullish()
    .describe('Further fields, for an agent that is known to need them.'),
});
type Question = z.output<typeof Question> & { agent: string };

/** The skill by which a hosted agent asks its peers. A rerun finds its request again, so a crash asks nothing twice. */
export function createPeerSkill(scope: AgentScope): Skill | undefined {
  const { store, agent } = scope;
  if (agent.peers.length === 0) return undefined;

  async function process(question: Question, context: SkillContext): Promise<unknown> {
    const { signal } = context;
    const request = await store.write((tx) => ask(tx, agent.name, question, context));
    try {
      const { reply, failure } = await settledRequest(store, request.n, signal);
      const result = reply && resultOf(unpack(reply));
      if (!reply) throw new Error(`${unpack(failure)?.error} (${unpack(failure)?.code})`);
      if (isSealed(result)) throw new Error('The reply is encrypted, and hosted agents have no key.');
      return result;
    } finally {
      const isUnwanted = signal.reason instanceof TurnEnded || signal.reason instanceof SkillTimeout;
      if (isUnwanted) await store.write((tx) => abortRequest(tx, request, 'cancelled'));
    }
  }

  return new Skill({
    name: PEER_SKILL,
    description: `Asks another agent and waits for its answer. The agents are: ${agent.peers.join(', ')}.`,
    inputs: z.object({ agent: z.enum(agent.peers), ...Question.shape }),
    timeoutMs: TASK_TIMEOUT_MS + 60_000,
    process,
  });
}

async function ask(tx: Tx, caller: string, question: Question, { chatId = '', jobId, idempotencyKey }: SkillContext) {
  const { db } = tx;
  const { agent, task, taskType, data } = question;
  const thread = await (jobId ? getThread(db, 'job', jobId) : getThread(db, 'chat', chatId));
  const cause = await requestOfJob(db, thread.n);
  return openRequest(tx, {
    id: `ask-${idempotencyKey}`,
    content: null,
    caller,
    owner: await ownerOf(db, thread),
    terms: { timeoutMs: TASK_TIMEOUT_MS },
    chain: extendChain(tx, unpack(cause?.chain) ?? [], caller),
    asker: thread.n,
    parent: cause?.thread,
    turn: (await runningTurn(db, thread.n))?.id ?? 0,
    async callee() {
      const one = await getSwarmAgent(tx, agent);
      // A hosted agent reads only the text.
      if (one.kind === 'hosted') return { one, taskData: joinTexts(task, data ? JSON.stringify(data) : '') };
      return { one, taskData: { ...data, ...(taskType && { taskType }), task } };
    },
  });
}
