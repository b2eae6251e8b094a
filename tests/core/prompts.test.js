import { expect, test } from 'vitest';
import { createChat } from '../../dist/src/core/chats/chats.js';
import { readPrompt, storePrompt } from '../../dist/src/core/timeline/prompts.js';
import { OPERATOR } from '../../dist/src/protocol/caller.js';
import { storeOn } from '../support/maintenance.js';

test('the prompts of a chat take a row for each message, however many calls repeat it', async () => {
  const { run } = await storeOn();
  const { n } = await run(createChat, OPERATOR, { agent: 'a' });
  const transcript = Array.from({ length: 200 }, (_, index) => ({ role: 'user', text: `Message ${index % 7}` }));
  const places = [];
  for (let length = 1; length <= transcript.length; length += length === 150 ? 30 : 1) {
    const prompt = { system: `System ${length % 2}`, tools: [], transcript: transcript.slice(0, length) };
    places.push(await run(({ db }) => storePrompt(db, n, prompt, JSON.parse)));
  }
  expect(await run(({ db }) => db.selectFrom('prompt_pieces').select('hash').execute())).toHaveLength(202);
  expect((await run(({ db }) => readPrompt(db, n, places.at(-1)))).messages).toEqual(transcript);
  expect(await run(({ db }) => readPrompt(db, n, places[100]))).toEqual({
    system: 'System 1',
    tools: [],
    messages: transcript.slice(0, 101),
  });
});
