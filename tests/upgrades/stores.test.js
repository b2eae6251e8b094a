import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { sql } from 'kysely';
import { describe, expect, onTestFinished, test } from 'vitest';
import { openStore } from '../../dist/src/runtime/open-store.js';
import { readSettings } from '../../dist/src/runtime/settings.js';
import { sharedPostgres } from '../support/postgres.js';
import { ROOT, workspace } from '../support/processes.js';
import { startServer } from '../support/server.js';
import { connectRemote, startModel } from './counterparts.js';
import { readBack } from './read-back.js';
import { movedToNow, readRecording, recordings, writePostgres, writeSqlite } from './recordings.js';

const postgres = await sharedPostgres('opening recorded stores on Postgres');

/** Each makes a database from a recorded store, and gives the settings for it. */
const DATABASES = {
  SQLite(recorded, { dataDir }) {
    mkdirSync(dataDir);
    writeSqlite(recorded, join(dataDir, 'evercrew.db'));
    return { EVERCREW_DATA: dataDir };
  },
  ...(postgres && {
    async Postgres(recorded) {
      const { url } = await postgres.database();
      await writePostgres(recorded, url);
      return { EVERCREW_DATABASE_URL: url };
    },
  }),
};

async function open(env) {
  const store = await openStore(readSettings(env));
  onTestFinished(() => store.close());
  return store;
}

describe.each(recordings())('the store of %s', (name) => {
  const recorded = readRecording(name, 'store');

  test.for(Object.keys(DATABASES))('reads on %s as it did then', async (database) => {
    const store = await open(await DATABASES[database](recorded, workspace()));
    expect(await readBack(store)).toMatchObject(recorded.seen);
  });

  test('is migrated to the schema that a new store has', async () => {
    const schemaOf = async (env) => {
      const entries = sql`select name, sql from sqlite_schema order by name`;
      return (await (await open(env)).read(({ db }) => entries.execute(db))).rows;
    };
    expect(
      await schemaOf(DATABASES.SQLite(recorded, workspace())),
      'A recorded migration has changed. Add a new one instead or, if it is unreleased, run "npm run record".',
    ).toEqual(await schemaOf({ EVERCREW_DATA: workspace().dataDir }));
  });

  test('has its work in flight finished, and nothing done again', async () => {
    const folder = workspace();
    const env = await DATABASES[process.env.TEST_STORE === 'postgres' ? 'Postgres' : 'SQLite'](
      movedToNow(recorded),
      folder,
    );
    const model = await startModel();
    onTestFinished(() => model.close());
    const stage = { env: { OPENAI_BASE_URL: model.baseURL, EVERCREW_TEMPORAL_UI: 'off' } };
    const server = await startServer({ folder, env, stage, module: join(ROOT, 'tests/upgrades/crew.js') });
    const remote = await connectRemote(server.url);
    onTestFinished(() => remote.disconnect());

    const store = await open(env);
    const isOver = ({ status }) => ['completed', 'failed', 'cancelled', 'idle'].includes(status);
    const helpAlong = async () => {
      const lists = await Promise.all(
        ['jobs', 'runs', 'chats'].map(async (kind) => (await server.get(`/v1/${kind}`))[kind]),
      );
      for (const { id, pendingQuestion, pendingApprovals, waitingFor } of lists[0]) {
        if (waitingFor?.key) await server.post('/v1/agents/clerk/notify', { key: waitingFor.key });
        if (pendingQuestion) await server.post(`/v1/jobs/${id}/answer`, { answer: 'Note this one' });
        for (const approval of pendingApprovals) await server.post(`/v1/approvals/${approval.id}`, { approved: true });
      }
      for (const { id, status } of recorded.seen.tasks)
        if (status === 'running') lists.push(await server.get(`/v1/tasks/${id}`));
      return lists.flat().filter((each) => !isOver(each));
    };
    await expect.poll(helpAlong, { interval: 100 }).toEqual([]);

    const now = await readBack(store);
    for (const kind of ['jobs', 'runs', 'tasks']) {
      const before = recorded.seen[kind];
      expect(
        before.some((each) => !isOver(each)),
        `${kind} in flight`,
      ).toBe(true);
      expect(now[kind].slice(0, before.length), kind).toMatchObject(
        before.map(({ id, status, usage }) =>
          isOver({ status }) ? { id, status, ...(usage && { usage }) } : { id, status: 'completed' },
        ),
      );
    }
    // Only a turn that was running is lost with Temporal's data.
    const after = { waiting: 'completed', running: 'failed' };
    for (const [index, { turns }] of recorded.seen.chats.entries()) {
      const expected = turns.map(({ prompt, status }) => ({ prompt, status: after[status] ?? status }));
      expect(now.chats[index].turns.slice(0, turns.length)).toMatchObject(expected);
    }
    const finished = recorded.seen.jobs.filter(({ status }) => status === 'completed').map(({ task }) => task);
    expect(model.requests.map(({ prompt }) => prompt).filter((prompt) => finished.includes(prompt))).toEqual([]);
    model.verify();
  });
});
