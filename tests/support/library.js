import { Agent } from 'evercrew';
import { testRuntime } from 'evercrew/testing';
import { onTestFinished } from 'vitest';

/** A runtime of the test's own, and an agent on it. */
export async function agentOn(script, options = {}) {
  const runtime = await testRuntime(script);
  onTestFinished(() => runtime.close());
  return { runtime, model: runtime.model, agent: new Agent({ name: 'Test Agent', model: 'gpt-4o', ...options }) };
}

/** Records the named events as `[name, ...arguments]`. */
export function record(emitter, names) {
  const events = [];
  for (const name of names) emitter.on(name, (...args) => events.push([name, ...args]));
  return events;
}
