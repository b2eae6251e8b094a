import { Agent } from 'evercrew/swarm';
import { onTestFinished } from 'vitest';
import { until } from './processes.js';

let count = 0;

/** Saves a pipeline under a name of its own, unless it has one. */
export async function save(server, definition) {
  const { name = `pipeline-${++count}` } = definition;
  const { status, body } = await server.request('PUT', `/v1/pipelines/${name}`, definition);
  if (status !== 200) throw new Error(body.error.message);
  return {
    name,
    start: (input) => server.post(`/v1/pipelines/${name}/runs`, { input }),
    run: (input) => server.post(`/v1/pipelines/${name}/runs?wait=true`, { input }),
  };
}

export const ended = (server, { id }) => server.get(`/v1/runs/${id}?wait=true`);

/** Waits until the run passes the test, and returns it. */
export const runWhere = (server, { id }, test) =>
  until(async () => {
    const run = await server.get(`/v1/runs/${id}`);
    return test(run) && run;
  });

export const statusesOf = ({ steps }) =>
  Object.fromEntries(Object.entries(steps).map(([id, { status }]) => [id, status]));

/** A remote agent that answers each message with what `respond` gives for its content. `step` makes steps that ask it. */
export async function remoteAgent(server, respond = (content) => content, options = {}) {
  const name = `remote-${++count}`;
  const logger = { debug() {}, info() {}, warn() {}, error() {} };
  const agent = new Agent({ name, orchestratorUrl: server.url, logger, ...options });
  onTestFinished(() => agent.disconnect({ timeoutMs: 1 }));
  const asked = [];
  agent.on('message:work', async ({ id, content }, { signal }) => {
    asked.push(content);
    await agent.send({ type: 'done', requestId: id, content: await respond(content, signal) });
  });
  await agent.connect();
  return {
    name,
    agent,
    asked,
    step: (id, content, more) => ({ id, agent: name, message: { type: 'work', content }, ...more }),
  };
}

export const aborted = (signal) => new Promise((resolve) => signal.addEventListener('abort', resolve));
