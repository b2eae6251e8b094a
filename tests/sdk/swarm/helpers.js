import { Agent, SwarmClient } from 'evercrew/swarm';
import { onTestFinished, vi } from 'vitest';
import { until } from '../../support/processes.js';

let count = 0;

/** A name that no other test of this file uses. */
export const unique = (name) => `${name}-${++count}`;

/** Ties an agent or a client to the test, and keeps its `error` events in `errors`. */
export function own(member) {
  member.errors = [];
  member.on('error', (error) => member.errors.push(error));
  onTestFinished(() => member.disconnect({ timeoutMs: 0 }));
  return member;
}

export function newAgent(orchestratorUrl, options = {}) {
  return own(new Agent({ name: unique('agent'), orchestratorUrl, connectTimeoutMs: Infinity, ...options }));
}

/** A connected agent. With a `listener`, or `heard: true`, it keeps the messages that it gets in `heard`. */
export async function join(url, { listener, ...options } = {}) {
  const agent = newAgent(url, options);
  if (listener || options.heard) {
    agent.heard = [];
    agent.on('message', (message, context) => {
      agent.heard.push(message);
      return listener?.call(agent, message, context);
    });
  }
  await agent.connect();
  return agent;
}

export async function joinAsClient(orchestratorUrl, options = {}) {
  const client = own(new SwarmClient({ orchestratorUrl, connectTimeoutMs: Infinity, ...options }));
  await client.connect();
  return client;
}

/** A listener that answers with what this function makes of the content. */
export const answering = (answer) =>
  async function (message) {
    await this.send({ type: 'answer', requestId: message.id, content: await answer(message.content, message) });
  };

export const failureOf = (promise) =>
  promise.then(
    (value) => Promise.reject(new Error(`Expected a failure, but got ${JSON.stringify(value)}.`)),
    (error) => error,
  );

/** Puts these timers in the test's hands. */
export function fake(...toFake) {
  vi.useFakeTimers({ toFake });
  onTestFinished(() => vi.useRealTimers());
}

export const hears = (agent, count) => until(() => agent.heard.length >= count && agent.heard);
export const contents = (messages) => messages.map(({ content }) => content);
