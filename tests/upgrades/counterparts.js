// The model and the remote agent that go with crew.js. They keep no state, so they can take over at any point.
import { Agent } from 'evercrew/swarm';
import { asks, calls, dispatches, fails, scriptedModel, stalls } from 'evercrew/testing';

const LAST_PAGE = 7;

/** A prompt's first word says what to do. */
export function startModel({ isRecording = false } = {}) {
  return scriptedModel(({ from, prompt, results, reports }) => {
    if (from === 'summary') return 'Some pages were read.';
    if (reports.length > 0) return 'There is news.';
    const [verb, ...rest] = prompt.split(' ');
    const page = results.at(-1)?.page ?? 0;
    if (verb === 'Read' && page < LAST_PAGE) return calls('read', { page: page + 1 });
    if (results.length > 0) return `Done: ${prompt}`;
    const replies = {
      Dispatch: dispatches(rest.join(' ')),
      Ask: asks('Which one?'),
      Send: calls('send'),
      Linger: calls('linger'),
      Await: calls('await_payment'),
      Fail: fails(400),
      Stall: isRecording ? stalls() : undefined,
    };
    return replies[verb] ?? `Done: ${prompt}`;
  });
}

export async function connectRemote(orchestratorUrl) {
  const logger = { debug() {}, info() {}, warn() {}, error() {} };
  const agent = new Agent({ name: 'remote', orchestratorUrl, logger, security: { authToken: undefined } });
  agent.registerTaskHandler('echo', (data) => data);
  await agent.connect();
  return agent;
}
