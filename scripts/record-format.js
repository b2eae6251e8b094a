// npm run record: records workflow histories and a store, which every later version must still read. See docs/operations/upgrades.md.

import { mkdirSync, writeFileSync } from 'node:fs';
import { homedir, hostname } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { DatabaseSync } from '@photostructure/sqlite';
import { WorkflowNotFoundError } from '@temporalio/client';
import { DEFAULT_LIMITS } from '../dist/src/protocol/limits.js';
import { openSqlite } from '../dist/src/store/sqlite.js';
import { Store } from '../dist/src/store/store.js';
import { startModel } from '../tests/upgrades/counterparts.js';
import { readBack } from '../tests/upgrades/read-back.js';
import { CURRENT, RECORDED } from '../tests/upgrades/recordings.js';
import { runAndCleanUp, Sandbox } from './harness/sandbox.ts';
import { Server } from './harness/server.ts';
import { fetchHistories, missingFrom } from './record/histories.js';
import { play, until } from './record/story.js';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
/** Low enough for short stories to continue as new, and for a chat's workflow to complete. */
const SETTINGS = { EVERCREW_MAX_HISTORY_EVENTS: '40', EVERCREW_CHAT_IDLE_MS: '1000', EVERCREW_TEMPORAL_UI: 'off' };

runAndCleanUp(async () => {
  // The remote agent runs in this process, and the sandbox's server takes no token.
  delete process.env.EVERCREW_TOKEN;
  const model = await startModel({ isRecording: true });
  const sandbox = new Sandbox({ ...SETTINGS, OPENAI_BASE_URL: model.baseURL, RECORDING: '1' });
  const server = await Server.start(sandbox, new URL('../tests/upgrades/crew.js', import.meta.url));
  const file = join(sandbox.dir, '.evercrew/evercrew.db');
  await play(server, model);

  const db = new DatabaseSync(file, { timeout: 10_000 });
  const all = (sql) => db.prepare(sql).all();
  const histories = await server.withTemporal((client) => settledHistories(client, all));
  await sandbox.killAll();
  model.verify();

  const store = await Store.open(await openSqlite(file), DEFAULT_LIMITS);
  const recorded = { histories, store: { recordedAt: Date.now(), ...dump(all), seen: await readBack(store) } };
  await store.close();
  db.close();
  assertAnonymous(recorded, [ROOT, sandbox.dir, join(homedir(), '/'), `@${hostname()}`, `"${hostname()}"`]);

  const folder = join(RECORDED, CURRENT);
  mkdirSync(folder, { recursive: true });
  for (const [part, value] of Object.entries(recorded))
    writeFileSync(join(folder, `${part}.json.gz`), gzipSync(JSON.stringify(value), { level: 9 }));
  console.log(`Recorded ${histories.length} histories and a store in ${folder}.`);
  return 0;
});

/** Workflows lag behind the store, so this asks until they have caught up. */
function settledHistories(client, all) {
  let missing = ['every workflow'];
  return until(
    () => `histories with: ${missing.join(', ')}`,
    async () => {
      const ids = all('select workflow_id from threads order by n').map((row) => row.workflow_id);
      const histories = await fetchHistories(client, ids).catch((error) => {
        if (!(error instanceof WorkflowNotFoundError)) throw error;
      });
      if (histories) missing = missingFrom(histories);
      return histories && missing.length === 0 && histories;
    },
  );
}

/** The schema and the rows, in the order of their making, but for the rows that name this machine's processes. */
function dump(all) {
  const entries = all("select type, name, sql from sqlite_schema where name not like 'sqlite%' order by rowid");
  const tables = entries.filter(({ type, name }) => type === 'table' && !['hosts', 'leases'].includes(name));
  const rowsOf = (table) =>
    all(`select * from ${table} order by rowid`).map((row) =>
      'machine' in row ? { ...row, machine: 'recorder' } : row,
    );
  return {
    schema: entries.map(({ sql }) => sql),
    rows: Object.fromEntries(tables.map(({ name }) => [name, rowsOf(name)])),
  };
}

function assertAnonymous(recorded, traces) {
  const decoded = (key, value) =>
    key === 'data' && typeof value === 'string' ? `${value} ${Buffer.from(value, 'base64')}` : value;
  const text = JSON.stringify(recorded, decoded);
  for (const trace of traces.filter((each) => each.length > 1 && text.includes(each))) {
    const at = text.indexOf(trace);
    throw new Error(`The recording names this machine, and was not saved: ${text.slice(at - 100, at + 100)}`);
  }
}
