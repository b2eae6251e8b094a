import { calls } from 'evercrew/testing';
import { expect, test } from 'vitest';
import { agentOn, record } from '../../support/library.js';

test('each throw of a skill reaches the program as the very error, and the model as its message', async () => {
  const { agent, model } = await agentOn([calls('flaky'), 'It failed.']);
  const thrown = [];
  const process = () => {
    thrown.push(new RangeError('No such page.'));
    throw thrown.at(-1);
  };
  agent.addSkill({ name: 'flaky', description: 'Fails.', retries: 1, process });
  const events = record(agent, ['SkillFailed']);
  await agent.chat('reading').prompt('Go');

  expect(events.map(([, { error, ...event }], index) => [error === thrown[index], event])).toEqual([
    [true, { name: 'flaky', attempt: 1, chatId: 'reading' }],
    [true, { name: 'flaky', attempt: 2, chatId: 'reading' }],
  ]);
  expect(model.requests[1].results).toEqual([{ error: 'No such page.' }]);
});
