/** The tools on offer. Each starts or finds some work, whose outcome is then the call's result. */
import { z } from 'zod';
import { generateId, stableId } from '../../../core/threads/ids.ts';
import { allPages } from '../../../protocol/all-pages.ts';
import { Answer, Id, NewRun } from '../../../protocol/schemas/input.ts';
import { parse } from '../../../protocol/schemas/parse.ts';
import type { Operations } from '../../../runtime/operations/operations.ts';

export const RESULT_TOOL = 'evercrew_result';
export const ANSWER_TOOL = 'evercrew_answer';

export type Work = { chat: string; turn?: number } | { run: string };

export interface Tool {
  name: string;
  title?: string;
  description: string;
  inputs: z.ZodType;
  /** `key` is the same for each try of one call, if the client says so. */
  start(args: unknown, key?: string): Promise<Work>;
}

const Message = z.strictObject({
  message: z.string().min(1).describe('What to say or ask. The agent sees nothing else of your conversation.'),
  chat: Id.optional().describe('Continue the chat with this id, or start one under it. Default: a new chat.'),
});
const Run = z.strictObject({
  input: NewRun.shape.input,
  run: Id.optional().describe('An id of your choice for the run.'),
});
const place = { chat: Id.optional(), run: Id.optional() };
const hasPlace = ({ chat, run }: { chat?: string; run?: string }) => (chat === undefined) !== (run === undefined);
const ONE_PLACE = 'needs either "chat" or "run"';
const Place = z.strictObject(place).refine(hasPlace, ONE_PLACE);
const PlacedAnswer = z.strictObject({ ...place, job: Id, answer: Answer.shape.answer }).refine(hasPlace, ONE_PLACE);

export async function toolsOf(ops: Operations): Promise<Map<string, Tool>> {
  const idFor = (prefix: string, key?: string) => (key ? stableId(prefix, [ops.caller.user, key]) : generateId(prefix));
  const tools = new Map<string, Tool>();
  function add<Args>(
    about: Omit<Tool, 'inputs' | 'start'>,
    inputs: z.ZodType<Args>,
    start: (args: Args, key?: string) => Promise<Work>,
  ) {
    tools.set(about.name, {
      ...about,
      inputs,
      start: (args, key) => start(parse(inputs, args ?? {}, 'The input'), key),
    });
  }

  for (const { id: agent, name, kind, description } of await allPages((page) => ops.listAgents(page))) {
    if (kind !== 'hosted') continue;
    add(
      { name: agent, title: name, description: description ?? `Asks the agent "${name}".` },
      Message,
      async (args, key) => {
        const { chat = idFor('chat', key), message: text } = args;
        const message = { id: idFor('msg', key), text };
        return { chat, turn: await ops.conversations.submit({ agent, chat }, { action: { kind: 'send', message } }) };
      },
    );
  }
  for (const { name, description = `Runs the pipeline "${name}".` } of await allPages((page) =>
    ops.pipelines.list(page),
  )) {
    add({ name: tools.has(name) ? `pipeline_${name}` : name, description }, Run, async ({ input, run }, key) => ({
      run: (await ops.pipelines.startRun(name, { input, id: run ?? idFor('run', key) })).id,
    }));
  }
  const comeBack = 'Waits for a chat or a run that was still at work, or whose call was cut off, and gives its result.';
  add({ name: RESULT_TOOL, description: comeBack }, Place, async (work) => work as Work);
  const answer = "Passes the user's answer to a job that has asked a question, and waits for the result.";
  add({ name: ANSWER_TOOL, description: answer }, PlacedAnswer, async ({ job, answer, ...work }) => {
    await ops.answerJob(job, { answer });
    return work as Work;
  });
  return tools;
}
