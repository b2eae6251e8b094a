import { json } from 'node:stream/consumers';
import { exportChat } from '../../dist/src/export/export.js';
import { listAgents } from '../../dist/src/queries/agents.js';
import { listApprovals } from '../../dist/src/queries/approvals.js';
import { listChats } from '../../dist/src/queries/chats.js';
import { followThread } from '../../dist/src/queries/follow.js';
import { listJobs } from '../../dist/src/queries/jobs.js';
import { listPipelines, listRuns } from '../../dist/src/queries/runs.js';
import { describeTask } from '../../dist/src/queries/tasks.js';
import { lastEventOf } from '../../dist/src/store/rows.js';

/** These depend on the time, and on which processes are running. */
const PASSING = ['exportedAt', 'waitingFor'];

/** All that users can see of a store. A later version may show more, and no less. */
export async function readBack(store) {
  const list = async (query) => (await store.read((reading) => query(reading, { limit: 1000 }))).items;
  const threads = await store.read(({ db }) => db.selectFrom('threads').selectAll().orderBy('n').execute());
  const seen = {
    agents: (await list(listAgents)).map(({ status: _, ...agent }) => agent),
    jobs: await list(listJobs),
    approvals: await list(listApprovals),
    pipelines: await list(listPipelines),
    runs: await list(listRuns),
    chats: [],
    tasks: [],
    events: [],
  };
  for (const { id } of await list(listChats)) seen.chats.push(await json(await exportChat(store, id)));
  for (const thread of threads) {
    if (thread.kind === 'request') seen.tasks.push(await store.read((reading) => describeTask(reading, thread.n)));
    else seen.events.push(await eventsOf(store, thread));
  }
  return JSON.parse(JSON.stringify(seen, (key, value) => (PASSING.includes(key) ? undefined : value)));
}

async function eventsOf(store, thread) {
  const last = await store.read(({ db }) => lastEventOf(db, thread));
  const events = [];
  if (last === 0) return events;
  for await (const event of followThread(store, thread, { after: 0 })) {
    if (event.id !== undefined) events.push(event);
    if (event.id === last) break;
  }
  return events;
}
