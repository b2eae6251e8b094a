import { type Endpoint, endpointOf } from '../src/agent/models/endpoint.ts';
import { showing } from '../src/agent/models/files.ts';
import { Model } from '../src/agent/models/model.ts';
import type { ModelRequest } from '../src/agent/models/types.ts';
import { partsToSummarize } from '../src/core/context/compaction.ts';
import { readValueSkill } from '../src/core/context/skills.ts';
import {
  entriesOf,
  type Part,
  promptOf,
  readTranscript,
  repliesOf,
  type Transcript,
} from '../src/core/context/transcript.ts';
import { estimate, estimateText, type Window, windowOf } from '../src/core/context/window.ts';
import { type Role, roleOf } from '../src/core/roles/role.ts';
import { llmParamsOf } from '../src/core/transitions/settle-request.ts';
import { type DueOutput, dueOutput } from '../src/core/turns/output.ts';
import { type Progress, progressOf, withReminder } from '../src/core/turns/progress.ts';
import { outputInstructions } from '../src/protocol/prompts.ts';
import { joinTexts } from '../src/protocol/text.ts';
import { unpack } from '../src/store/packed.ts';
import type { Row, Thread } from '../src/store/tables.ts';
import { type AgentScope, capsOf, endpointsOf } from './scope.ts';

/** A turn's next request, and whether it fits. */
export interface Prompt {
  endpoints: Endpoint[];
  window: Window;
  skills: Role['skills'];
  transcript: Transcript;
  progress: Progress;
  /** The message or the reports that began the turn, as the model sees them. */
  cause: string;
  request: Pick<ModelRequest, 'system' | 'transcript' | 'tools'>;
  tokens: number;
  output?: DueOutput;
  /** What must be summarized before the request is sent. */
  toSummarize: Part[];
  /** Why the request cannot be sent, although nothing is left to summarize. */
  refusal?: string;
}

export async function readPrompt(scope: AgentScope, thread: Thread, turn: Row<'turns'>): Promise<Prompt> {
  const { store } = scope;
  // The `llm` service passes its caller's messages on as they are.
  const given = thread.kind === 'request' ? await store.read(({ db }) => llmParamsOf(db, thread.n)) : undefined;
  const endpoints = given
    ? [endpointOf(Model.of(given.model, { temperature: given.temperature }))]
    : endpointsOf(scope);
  const overflowState = unpack(turn.squeeze);
  const window = windowOf(endpoints, overflowState);
  const transcript = await store.read(({ db }) => readTranscript(db, thread, turn.id, window));

  const role = await roleOf(scope, thread, { memoryChars: window.valueChars, hasFiles: transcript.hasFiles });
  const skills = transcript.hasClipped && !given ? [...role.skills, readValueSkill(window.valueChars)] : role.skills;
  const progress = progressOf(repliesOf(transcript, turn.id), capsOf(scope).maxSteps - turn.step);
  const offered = progress.isPolling ? [] : skills;
  const output = turn.typed_by === null ? undefined : await store.read(({ db }) => dueOutput(db, thread, turn));
  const form = output ? outputInstructions(output.schema, thread.kind === 'job') : '';
  const request = {
    system: joinTexts(role.system, transcript.instructions, form),
    transcript: given?.messages ?? withReminder(entriesOf(transcript), progress),
    tools: offered.map(({ name, description, inputs }) => ({ name, description, parameters: inputs.schema })),
  };
  const tokens = estimateText(request.system + JSON.stringify(request.tools)) + estimate(request.transcript);
  const due = overflowState?.due;
  const toSummarize = given ? [] : partsToSummarize(transcript, tokens, window, due);
  const isTooLong = due && toSummarize.length === 0 && tokens >= due.tokens;
  // Images and PDFs may take far more than their estimate, and are the one thing left that can go.
  const hasFiles = request.transcript.some((entry) => entry.role === 'user' && entry.files?.length);
  if (isTooLong && hasFiles) request.transcript = showing(request.transcript, []);
  const isHopeless = isTooLong && !hasFiles;
  const refusal = isHopeless
    ? `${due.message} There is no earlier conversation left to summarize. Shorten the behavior or the skills, or set the model's inputTokens to its real window.`
    : undefined;
  const cause = promptOf(transcript, turn.id);
  return { cause, endpoints, window, skills, transcript, progress, request, tokens, output, toSummarize, refusal };
}
