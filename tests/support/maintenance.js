import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { registerAgent } from '../../dist/src/core/hosts/hosts.js';
import { recordStep } from '../../dist/src/core/turns/steps.js';
import { beginTurn } from '../../dist/src/core/turns/turns.js';
import { DEFAULT_LIMITS } from '../../dist/src/protocol/limits.js';
import { openPostgres } from '../../dist/src/store/postgres.js';
import { openSqlite } from '../../dist/src/store/sqlite.js';
import { Store } from '../../dist/src/store/store.js';
import { workspace } from './processes.js';

export const reply = (text, ...calls) => ({
  text,
  calls: calls.map((call) => ({ name: 'skill', arguments: {}, inOrder: false, ...call })),
  model: 'm',
  usage: { inputTokens: 2, outputTokens: 1 },
  startedAt: 0,
  estimate: 1,
});

/** A store with the agent "a" and no Temporal. The test plays the workflows' part. */
export async function storeOn(postgres) {
  const backend = postgres
    ? await openPostgres((await postgres.database()).url)
    : await openSqlite(join(workspace().dir, 'store.db'));
  const store = await Store.open(backend, DEFAULT_LIMITS);
  onTestFinished(() => store.close());
  const run = (action, ...args) => store.write((tx) => action(tx, ...args));
  await run(registerAgent, 'host', { id: 'a', name: 'A', capabilities: [], maxWorkers: 3 }, true);

  /** Begins the thread's next turn, and returns its number. */
  const begin = (thread) =>
    store.write(async (tx) => {
      const rows = tx.db.selectFrom('inbox').select('seq').where('thread', '=', thread.n).where('pending', '=', 1);
      return (await beginTurn(tx, thread, (await rows.orderBy('seq').executeTakeFirstOrThrow()).seq)).id;
    });
  /** Takes the thread's next turn, with one reply. */
  const say = async (thread, text) => run(recordStep, thread, { turn: await begin(thread), step: 0 }, reply(text));
  return { store, run, begin, say };
}
