import { json } from 'node:stream/consumers';
import { listAgents } from '../../dist/src/core/agents/queries.js';
import { listApprovals } from '../../dist/src/core/approvals/queries.js';
import { exportChat } from '../../dist/src/core/chats/export/export.js';
import { listChats } from '../../dist/src/core/chats/queries.js';
import { listJobs } from '../../dist/src/core/jobs/queries.js';
import { listPipelines, listRuns } from '../../dist/src/core/pipelines/queries.js';
import { describeRequest } from '../../dist/src/core/swarm/request-queries.js';
import { followThread } from '../../dist/src/core/threads/follow.js';
import { OPERATOR } from '../../dist/src/protocol/caller.js';
import { lastEventOf } from '../../dist/src/store/rows.js';

/** These depend on the time, and on which processes are running. */
const PASSING = ['exportedAt', 'waitingFor'];

/** All that users can see of a store. A later version may show more, and no less. */
export async function readBack(store) {
  const list = async (query) => (await store.read((reading) => query(reading, { limit: 1000 }))).items;
  const threads = await store.read(({ db }) => db.selectFrom('threads').selectAll().orderBy('n').execute());
  const seen = {
    agents: (await list((reading, page) => listAgents(reading, OPERATOR, page))).map(
      ({ status: _, ...agent }) => agent,
    ),
    jobs: await list(listJobs),
    approvals: await list(listApprovals),
    pipelines: await list((reading, page) => listPipelines(reading, OPERATOR, page)),
    runs: await list(listRuns),
    chats: [],
    tasks: [],
    events: [],
  };
  for (const { id } of await list(listChats)) seen.chats.push(await json(await exportChat(store, OPERATOR, id)));
  for (const thread of threads) {
    if (thread.kind === 'request') seen.tasks.push(await store.read((reading) => describeRequest(reading, thread.n)));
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
