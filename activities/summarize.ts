import { summaryRequest } from '../src/context/compaction.ts';
import { estimateText } from '../src/context/window.ts';
import { ModelError } from '../src/model/types.ts';
import { SUMMARIZER_INSTRUCTIONS } from '../src/protocol/prompts.ts';
import type { TurnPosition } from '../src/protocol/temporal.ts';
import { cut } from '../src/protocol/text.ts';
import { recordSummary } from '../src/transitions/summaries.ts';
import type { Attempt } from './attempts.ts';
import { ModelAttempt } from './model-attempt.ts';
import type { AgentScope } from './scope.ts';

/** Has the model summarize the oldest part of the transcript. It does nothing if that has been done meanwhile. */
export async function summarize(
  scope: AgentScope,
  position: TurnPosition,
  own: Attempt,
): Promise<{ summary?: string }> {
  const outcome = await ModelAttempt.run(
    scope,
    position,
    own,
    async (attempt, { endpoint, window, transcript, toFold }) => {
      const upTo = toFold.at(-1);
      if (!upTo) return {};
      const asked = summaryRequest(transcript, toFold, window);
      const request = {
        system: SUMMARIZER_INSTRUCTIONS,
        transcript: [{ role: 'user' as const, text: asked }],
        tools: [],
        onText() {},
        onThinking() {},
      };
      const reason = 'The earlier conversation is being summarized.';
      const reply = await attempt.ask(
        { ...endpoint, stopSequences: undefined },
        request,
        estimateText(request.system + asked),
        reason,
      );
      const text = cut(reply.text.trim(), window.summaryChars);
      if (!text) throw new ModelError('The model was asked for a summary of the earlier conversation, and wrote none.');
      const summary = { ...reply, text, transcript, upTo, stateChars: window.summaryChars / 2 };
      await scope.store.write((tx) => recordSummary(tx, attempt.thread, position, summary));
      return { summary: cut(text) };
    },
  );
  return 'summary' in outcome ? { summary: outcome.summary } : {};
}
