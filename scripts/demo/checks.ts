import { isDeepStrictEqual } from 'node:util';
import type { ChatMessage, JobInfo, StreamEvent } from 'evercrew';
import type { ModelRequest } from 'evercrew/testing';
import { namesOf, type Timeline } from './history.ts';

/** What the story left behind, each from its own witness. */
export interface Evidence {
  /** From the model server, which outlived the kill. */
  modelRequests: Pick<ModelRequest, 'from' | 'messages'>[];
  /** From the skills themselves: a name and its arguments for each run. */
  skillRuns: string[];
  /** From the HTTP API. */
  jobBeforeKill: JobInfo;
  jobAfterRestart: JobInfo;
  job: JobInfo;
  messages: ChatMessage[];
  /** From one reader of the chat's stream, who resumed after the restart. */
  events: StreamEvent[];
  /** From a reader who came at the end, and read it from the beginning. */
  replayedEvents: StreamEvent[];
  /** From Temporal. */
  chatTimeline: Timeline;
  jobTimeline: Timeline;
}

export function judge(evidence: Evidence): { claim: string; holds: boolean }[] {
  const { modelRequests, skillRuns, jobBeforeKill, jobAfterRestart, job, messages, chatTimeline, jobTimeline } =
    evidence;
  const question = jobBeforeKill.pendingQuestion;
  const isShownOnce = (text?: string) =>
    !!text &&
    messages
      .map((each) => each.text)
      .join('\n')
      .split(text).length === 2;
  const hasNoRepeat = (list: string[]) => list.length > 0 && new Set(list).size === list.length;
  const stored = (events: StreamEvent[]) => events.filter(({ id }) => id !== undefined);
  const callsFrom = (from: string) => modelRequests.filter((request) => request.from === from).length;

  return [
    {
      claim: 'The open question survived the kill, and the job completed.',
      holds: !!question && isDeepStrictEqual(jobAfterRestart.pendingQuestion, question) && job.status === 'completed',
    },
    {
      claim: `No model call was repeated: the model got ${modelRequests.length} requests, all different.`,
      holds: hasNoRepeat(modelRequests.map((request) => JSON.stringify(request.messages))),
    },
    { claim: `No skill ran twice: there were ${skillRuns.length} runs, all different.`, holds: hasNoRepeat(skillRuns) },
    {
      claim: 'The question and the result are each in the chat once.',
      holds: isShownOnce(question?.text) && isShownOnce(job.result),
    },
    {
      claim: 'The event stream, resumed after the restart, has no gap and no repeat.',
      holds: isDeepStrictEqual(stored(evidence.events), stored(evidence.replayedEvents)),
    },
    {
      claim: 'Temporal shows the job as a child of the chat, and the message and answer signals.',
      holds:
        jobTimeline.parentId === chatTimeline.workflowId &&
        namesOf(chatTimeline, 'signal').includes('message') &&
        namesOf(jobTimeline, 'signal').includes('answer'),
    },
    {
      claim: 'Temporal shows each model call, and each skill by name.',
      holds:
        namesOf(chatTimeline, 'model').length === callsFrom('chat') &&
        namesOf(jobTimeline, 'model').length === callsFrom('worker') &&
        isDeepStrictEqual(namesOf(jobTimeline, 'skill').sort(), skillRuns.map((run) => run.split(' ')[0]).sort()),
    },
  ];
}
