// The routes behind the console, on each database, with no browser.
import { join } from 'node:path';
import { scriptedModel } from 'evercrew/testing';
import { afterAll, describe, expect, test } from 'vitest';
import { save } from '../support/pipelines.js';
import { hasPostgres } from '../support/postgres.js';
import { ROOT, until } from '../support/processes.js';
import { sharedServer } from '../support/server.js';
import { BIG, ODD } from './views-crew.js';

const STORES = hasPostgres("the console's reads on Postgres") ? ['sqlite', 'postgres'] : ['sqlite'];

const calling = (text, ...names) => ({ text, calls: names.map((name) => ({ name })) });
const model = await scriptedModel(({ from, prompt }) => {
  if (from === 'worker') return { text: [BIG] };
  if (prompt === 'Hi') return calling('So far', 'open');
  return prompt.length > ODD.length ? calling('Looking.', 'done', 'open') : 'First.';
});
afterAll(() => model.close());

describe.each(STORES)('on %s', async (store) => {
  const stage = { env: { OPENAI_BASE_URL: model.baseURL } };
  const server = await sharedServer({ store, stage, module: join(ROOT, 'tests/console/views-crew.js') });
  const wholeOf = ({ ref }) => server.get(`/v1/values/${ref}`);

  test('turns are paged either way, with previews of what is large, and the messages that wait', async () => {
    const chat = await server.chat({ agent: 'a' });
    const turns = (query) => server.get(`${chat.path}/turns?${query}`);
    await chat.ask(ODD);
    await chat.send(BIG);
    const later = await chat.send('Later');

    const newest = await until(async () => {
      const page = await turns('order=desc&limit=1');
      return page.turns[0].steps[0]?.calls[0]?.result && page;
    });
    const [{ message, steps, ...running }] = newest.turns;
    expect(running).toMatchObject({ status: 'running', textLength: 'Looking.'.length });
    expect(newest.waiting).toEqual([{ turnId: later.turnId, message: { text: 'Later' } }]);
    expect(JSON.stringify(newest).length).toBeLessThan(25_000);
    expect(steps[0].calls.map(({ ok }) => ok)).toEqual([true, undefined]);
    expect(await wholeOf(steps[0].calls[0].result)).toEqual([BIG]);
    expect(await wholeOf(message)).toBe(BIG);

    const older = await turns(`order=desc&after=${newest.next}`);
    expect(older.turns).toMatchObject([{ message: { text: ODD }, steps: [{ text: { text: 'First.' } }] }]);
    expect(older.next).toBeUndefined();
    expect((await turns(`after=${older.turns[0].cursor}`)).turns).toEqual(newest.turns);
    expect((await server.get('/v1/summaries/chats?agent=a')).chats).toMatchObject([{ id: chat.id, title: ODD }]);
  });

  test("a run's graph and items leave out its responses, and its jobs know their step", async () => {
    const steps = [
      { id: 'each', agent: 'a', task: '{{item}}', forEach: '{{input}}' },
      { id: 'last', capability: 'sum', task: '{{each.status}}', when: false },
    ];
    const pipeline = await save(server, { steps });
    const { id } = await pipeline.run([ODD, 'second']);
    const { jobs } = await server.get('/v1/summaries/jobs');
    expect(jobs).toMatchObject(Array(2).fill({ runId: id, stepId: 'each' }));

    const graph = await server.get(`/v1/runs/${id}/graph`);
    expect(graph.steps).toMatchObject([
      { id: 'each', needs: [], status: 'completed', progress: { total: 2, completed: 2 } },
      { id: 'last', needs: ['each'], status: 'skipped', target: 'capability sum' },
    ]);
    expect(JSON.stringify(graph).length).toBeLessThan(2000);
    expect((await server.get(`/v1/summaries/runs?pipeline=${pipeline.name}`)).runs).toMatchObject([
      { stepCount: { total: 2, done: 2 } },
    ]);
    const items = `/v1/runs/${id}/items`;
    const detail = await server.get(`${items}?step=each&order=desc&limit=1`);
    expect(detail).toMatchObject({ response: { isCut: true }, items: [{ index: 1, jobId: jobs[1].id }] });
    const rest = await server.get(`${items}?step=each&order=desc&after=${detail.next}`);
    expect(rest.items).toMatchObject([{ index: 0, label: ODD }]);
    expect(await server.request('GET', `${items}?step=nope`)).toMatchObject({
      status: 404,
      body: { error: { message: expect.stringContaining('no step "nope"') } },
    });
  });

  test('the feed names what changed, streams the chats asked for, and outlives their deletion', async () => {
    const chat = await server.chat({ agent: 'a' });
    await chat.send('Hi');
    await until(async () => (await server.get(`${chat.path}/turns`)).turns[0]?.steps[0]);
    const feed = await server.follow(`/v1/feed?chats=${chat.id},nope`);
    const hears = (name, data) => expect.poll(() => feed.named(name)).toContainEqual(expect.objectContaining(data));

    await hears('changed', { all: true });
    await hears('reset', { chatId: chat.id, text: 'So far' });
    await server.request('DELETE', chat.path);
    await expect.poll(() => feed.named('changed').filter(({ all }) => all).length).toBeGreaterThan(1);
    const job = await server.post('/v1/jobs', { agent: 'a', task: 'Alone' });
    await hears('changed', { all: false, work: true, jobs: [job.id] });
  });
});
