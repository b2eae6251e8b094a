import { ModelError } from '../src/agent/models/types.ts';
import { summaryRequest } from '../src/core/context/compaction.ts';
import { estimateText } from '../src/core/context/window.ts';
import { recordUsage } from '../src/core/turns/budget.ts';
import { recordSummary } from '../src/core/turns/summaries.ts';
import { SUMMARIZER_INSTRUCTIONS } from '../src/protocol/prompts.ts';
import type { TurnPosition } from '../src/protocol/temporal.ts';
import { cut } from '../src/protocol/text.ts';
import type { Attempt } from './attempts.ts';
import { ModelAttempt } from './model-attempt.ts';
import type { Prompt } from './prompt.ts';
import type { AgentScope } from './scope.ts';

const MAX_WORDS = 1500;
const TRIES = 3;

/** Has the model summarize the oldest part of the transcript. It does nothing if that has been done meanwhile. */
export async function summarize(
  scope: AgentScope,
  position: TurnPosition,
  own: Attempt,
): Promise<{ summary?: string }> {
  const outcome = await ModelAttempt.run(scope, position, own, async (attempt, prompt) => {
    const { window, transcript, toSummarize } = prompt;
    const upTo = toSummarize.at(-1);
    if (!upTo) return {};
    // A summary replaces the past for good, so one that lacks its end is never kept. A shorter one is asked for instead.
    for (let tries = 0; tries < TRIES; tries++) {
      const reply = await askForSummary(attempt, prompt, tries);
      const text = reply.text.trim();
      if (!reply.isCut && !reply.isFiltered && text && text.length <= 2 * window.summaryChars) {
        const summary = { ...reply, text, transcript, upTo, stateChars: window.summaryChars / 2 };
        await attempt.store.write((tx) => recordSummary(tx, attempt.thread, position, summary));
        return { summary: cut(text) };
      }
      await attempt.store.write((tx) => recordUsage(tx, position.turn, reply.startedAt, reply));
      if (!text && !reply.isCut) {
        throw new ModelError('The model was asked for a summary of the earlier conversation, and wrote none.');
      }
    }
    throw new ModelError(
      `The model was asked ${TRIES} times for a summary of the earlier conversation, and each was cut off or too long. ` +
        "The conversation is kept as it was. Raise the model's outputTokens or inputTokens.",
      { isLasting: true },
    );
  });
  return 'summary' in outcome ? { summary: outcome.summary } : {};
}

function askForSummary(attempt: ModelAttempt, { endpoints, window, transcript, toSummarize }: Prompt, tries: number) {
  const room = Math.min(
    MAX_WORDS,
    window.summaryChars / 10,
    ...endpoints.map((each) => (each.outputTokens ?? Infinity) / 2),
  );
  const asked = summaryRequest(transcript, toSummarize, window, Math.ceil(room / 2 ** tries));
  const request = {
    system: SUMMARIZER_INSTRUCTIONS,
    transcript: [{ role: 'user' as const, text: asked }],
    tools: [],
    onText() {},
    onThinking() {},
    onReset() {},
  };
  // These settings are meant for replies to the user. Reasoning alone may use up a low limit, so a further try has none.
  const settings = { stopSequences: undefined, cache: false, ...(tries > 0 && { outputTokens: undefined }) };
  return attempt.ask(
    endpoints.map((endpoint) => ({ ...endpoint, ...settings })),
    request,
    estimateText(request.system + asked),
    'summary',
  );
}
