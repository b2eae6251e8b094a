import { expect, test } from 'vitest';
import { createChat } from '../../dist/src/core/chats/chats.js';
import { dispatchJob } from '../../dist/src/core/jobs/jobs.js';
import { jobSkills } from '../../dist/src/core/jobs/skills.js';
import { OPERATOR } from '../../dist/src/protocol/caller.js';
import { storeOn } from '../support/maintenance.js';

test('a generated id has 80 bits', async () => {
  const { run } = await storeOn();
  expect((await run(createChat, OPERATOR, { agent: 'a' })).id).toMatch(/^chat-[0-9a-f]{20}$/);
  expect((await run(dispatchJob, { agent: 'a', task: 'Task.' })).id).toMatch(/^job-[0-9a-f]{20}$/);
});

test("the id that a model must copy stays short, and gives way to another's job that has it", async () => {
  const { store, run } = await storeOn();
  const chat = await run(createChat, OPERATOR, { agent: 'a' });
  const dispatch = async (tx) =>
    (await jobSkills({ modes: new Set(), workers: [] }, false)[0].run(tx, chat, { task: 'Task.' })).jobId;
  const id = await store.write(async (tx) => Promise.reject(await dispatch(tx))).catch((undone) => undone);
  await run(dispatchJob, { id, agent: 'a', task: 'Another task.' });

  const next = await store.write(dispatch);
  for (const each of [id, next]) expect(each).toMatch(/^job-[0-9a-f]{12}$/);
  expect(next).not.toBe(id);
});
