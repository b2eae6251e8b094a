import { once } from 'node:events';
import { expect, test } from 'vitest';
import { until } from '../../../support/processes.js';
import { answering, contents, failureOf, hears, join, unique } from '../helpers.js';

export function messages(url) {
  test('a direct one keeps its own fields, and is told by type', async () => {
    const [writer, reader] = [await join(url), await join(url)];
    const arrival = once(reader, 'message:parcel.sent');
    await writer.send({ type: 'status.update', content: { status: 'online' } });
    const message = {
      type: 'parcel.sent',
      recipient: reader.id,
      content: { kg: 2 },
      metadata: { by: 'air' },
      urgent: true,
    };
    const id = await writer.send({ ...message, sender: 'Somebody Else' });

    expect((await arrival)[0]).toEqual({ ...message, id, sender: writer.id, timestamp: expect.any(Number) });
  });

  test('a plain send is routed by its type, and its reply comes to the listeners', async () => {
    const type = unique('quote.request');
    await join(url, { capabilities: [type], listener: answering(({ item }) => `${item}: 4 euros`) });
    const buyer = await join(url, { heard: true });
    const requestId = await buyer.send({ type, content: { item: 'tea' } });

    expect(await hears(buyer, 1)).toMatchObject([{ type: 'answer', requestId, content: 'tea: 4 euros' }]);
  });

  test('subscribers get a topic by metadata, by type and by prefix, until they leave it', async () => {
    const [prices, doors, plant] = [unique('prices'), unique('doors'), unique('plant')];
    const [reader, writer] = [await join(url, { heard: true }), await join(url)];
    await reader.send({ type: 'subscribe', content: { topic: prices } });
    await reader.send({ type: 'subscribe', content: { topics: [doors, plant] } });
    await writer.send({ type: 'tick', content: 1, metadata: { topic: prices } });
    await writer.send({ type: doors, content: 2 });
    await writer.send({ type: `${plant}.alarm`, content: 3 });
    await writer.send({ type: `${plant}ation`, content: 'no prefix' });
    await reader.send({ type: 'unsubscribe', content: { topic: doors } });
    await writer.send({ type: doors, content: 'too late' });
    await writer.send({ type: plant, content: 4 });

    expect(contents(await hears(reader, 4))).toEqual([1, 2, 3, 4]);
  });

  test('a broadcast and a stream reach all the others, in order', async () => {
    const [source, ...readers] = await Promise.all([1, 2, 3].map(() => join(url, { heard: true })));
    const metadata = { streamId: unique('tide') };
    await source.send({ type: 'broadcast', content: 'Listen.' });
    await Promise.all(readers.map((reader) => hears(reader, 1)));
    await source.send({ type: 'stream.start', content: { ...metadata, unit: 'cm' } });
    for (const content of [110, 140]) await source.send({ type: 'stream.data', content, metadata });
    await source.send({ type: 'stream.end', metadata });

    for (const reader of readers) {
      expect(await hears(reader, 5)).toMatchObject([
        { type: 'broadcast', content: 'Listen.' },
        { type: 'stream.start', content: metadata },
        ...[110, 140].map((content) => ({ type: 'stream.data', content })),
        { type: 'stream.end', metadata },
      ]);
    }
    expect(source.heard).toEqual([]);
  });

  test('a capability is shared in turn, and the other strategies find a taker', async () => {
    const capability = unique('weigh');
    const takers = await Promise.all(
      [1, 2].map(() => join(url, { capabilities: [capability], listener: answering(() => 0) })),
    );
    const caller = await join(url);
    const ask = async (strategy) =>
      (await caller.sendAndWaitForResponse({ type: 'job', metadata: { routing: { capability, strategy } } })).sender;
    const ids = takers.map(({ id }) => id);

    expect([await ask('round-robin'), await ask()].sort()).toEqual(ids.sort());
    expect(ids).toContain(await ask('first-available'));
    expect(ids).toContain(await ask('least-busy'));
  });

  test('an agent that is away gets its mail when it is back', async () => {
    const [writer, reader] = [await join(url), await join(url, { heard: true })];
    await reader.disconnect();
    for (const content of [1, 2]) await writer.send({ type: 'note', recipient: reader.id, content });
    await reader.connect();

    expect(contents(await hears(reader, 2))).toEqual([1, 2]);
  });

  test('a schema refuses a message before it leaves, and completes a good one', async () => {
    const [writer, reader] = [await join(url), await join(url, { heard: true })];
    const properties = { city: { type: 'string', minLength: 1 }, nights: { type: 'number', default: 1 } };
    writer.registerMessageSchema('book', { type: 'object', properties, required: ['city'] });
    const book = (content) => writer.send({ type: 'book', recipient: reader.id, content });

    expect(await failureOf(book({ city: '' }))).toMatchObject({ code: 'VALIDATION_ERROR' });
    await book(Object.freeze({ city: 'Oslo' }));
    expect(contents(await hears(reader, 1))).toEqual([{ city: 'Oslo', nights: 1 }]);
  });

  test('two agents that pass a message back and forth are stopped', async () => {
    function listener(message) {
      this.send({ ...message, recipient: message.sender });
    }
    const pair = [await join(url, { listener }), await join(url, { listener })];
    await pair[0].send({ type: 'ball', recipient: pair[1].id });
    const { code, message } = await until(() => pair.flatMap(({ errors }) => errors)[0]);

    expect(code).toBe('LOOP_DETECTED');
    for (const { id } of pair) expect(message).toContain(id);
    expect(pair[0].heard.length + pair[1].heard.length).toBe(32);
  });
}
