import { expect, test } from 'vitest';
import { judge } from '../../scripts/demo/checks.ts';

function soundEvidence() {
  const waiting = () => ({ pendingQuestion: { questionId: 'q1', text: 'Which file?' } });
  const events = () => [{ id: 1 }, { name: 'content' }, { id: 4 }];
  const entries = (...list) => list.map(([kind, name]) => ({ kind, name }));
  return {
    modelRequests: [
      { from: 'chat', messages: ['a'] },
      { from: 'worker', messages: ['b'] },
    ],
    skillRuns: ['read_file {}'],
    jobBeforeKill: waiting(),
    jobAfterRestart: waiting(),
    job: { status: 'completed', result: 'The report.' },
    messages: [{ text: 'It asks: Which file?' }, { text: 'Done. The report.' }],
    events: events(),
    replayedEvents: events().filter(({ id }) => id),
    chatTimeline: { workflowId: 'chat', entries: entries(['signal', 'message'], ['model', 'Model call 1']) },
    jobTimeline: {
      parentId: 'chat',
      entries: entries(['signal', 'answer'], ['model', 'Model call 1'], ['skill', 'read_file']),
    },
  };
}

const failures = (evidence) => judge(evidence).flatMap(({ holds, claim }) => (holds ? [] : claim));

test('sound evidence passes', () => {
  expect(failures(soundEvidence())).toEqual([]);
});

test.each([
  ['a lost question', (it) => delete it.jobAfterRestart.pendingQuestion, 'survived the kill'],
  ['a repeated model call', (it) => it.modelRequests.push(it.modelRequests[1]), 'No model call was repeated'],
  ['a repeated skill', (it) => it.skillRuns.push(it.skillRuns[0]), 'No skill ran twice'],
  ['a doubled result', (it) => it.messages.push(it.messages[1]), 'in the chat once'],
  ['a missing result', (it) => it.messages.pop(), 'in the chat once'],
  ['a gap in the stream', (it) => it.events.pop(), 'no gap'],
  ['a repeat in the stream', (it) => it.events.push({ id: 4 }), 'no gap'],
  ['a job with no parent', (it) => delete it.jobTimeline.parentId, 'child of the chat'],
  ['a skill missing from history', (it) => it.jobTimeline.entries.pop(), 'each skill by name'],
])('the demo would notice %s', (_, spoil, claim) => {
  const evidence = soundEvidence();
  spoil(evidence);
  expect(failures(evidence)).toContainEqual(expect.stringContaining(claim));
});
