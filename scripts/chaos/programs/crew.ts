// The module that every server of a run serves.
import { createReadStream } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { asyncLocalStorage as activities } from '@temporalio/activity';
import { Agent, Model, TAgentMode } from 'evercrew';
import { z } from 'zod';
import { BLOCK_MS, CRASH_CODE, HOSTED, MISDEEDS, REMOTE, SKILL_QUESTION, SKILLS } from '../script.ts';
import { ORIGIN_HEADER, origin, report, reportStart } from './reports.ts';

const attemptOrigin = () => origin(activities.getStore()?.info.currentAttemptScheduledTimestampMs);

// Only model calls are fetched here. Each says which attempt it belongs to, and when it was sent: one that has timed
// out may reach the model after its own retry.
const plainFetch = fetch;
globalThis.fetch = (url, init) => {
  const headers = new Headers(init?.headers);
  headers.set(ORIGIN_HEADER, JSON.stringify({ ...attemptOrigin(), at: Date.now() }));
  return plainFetch(url, { ...init, headers });
};

const agent = new Agent({
  name: HOSTED,
  mode: TAgentMode.WORKER,
  maxWorkers: 2,
  peers: [...REMOTE],
  model: Model.OpenAI('scripted', { inputTokens: 3500, silenceMs: 3000 }),
});

for (const [name, options] of Object.entries(SKILLS)) {
  agent.addSkill({
    name,
    description: 'Takes a while.',
    inputs: z.object({ id: z.string(), ms: z.number(), padding: z.number() }),
    ...options,
    async process({ id, ms, padding }, { idempotencyKey, signal }) {
      const nonce = reportStart({ of: 'skill', id, key: idempotencyKey, ...attemptOrigin() });
      await sleep(ms, undefined, { signal });
      report({ type: 'finished' });
      return { nonce, padding: '.'.repeat(padding) };
    },
  });
}

agent.addSkill({
  name: 'invoice',
  description: 'Has steps, and every kind of wait.',
  inputs: z.object({ id: z.string(), ms: z.number() }),
  async process({ id, ms }, context) {
    const step = (name: string) =>
      context.step(name, async ({ idempotencyKey, signal }) => {
        const nonce = reportStart({ of: 'skill', id: `${id}/${name}`, key: idempotencyKey, ...attemptOrigin() });
        await sleep(ms / 4, undefined, { signal });
        report({ type: 'finished' });
        return { nonce };
      });
    const create = await step('create');
    const paid = await context.waitFor(`paid:${id}`, { timeout: '1h' });
    const answer = context.jobId && (await context.ask('remind?', SKILL_QUESTION + id));
    await context.sleep('cool-off', ms);
    return { create, paid, answer, remind: await step('remind') };
  },
});

agent.addSkill({
  name: 'misbehave',
  description: 'Endangers its server.',
  inputs: z.object({ id: z.string(), misdeed: z.enum(MISDEEDS) }),
  async process({ id, misdeed }, { idempotencyKey }) {
    reportStart({ of: 'skill', id, key: idempotencyKey, ...attemptOrigin() });
    if (misdeed === 'crash') process.exit(CRASH_CODE);
    if (misdeed === 'stray') await new Promise<void>((resolve) => createReadStream('missing.csv').on('end', resolve));
    return Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, BLOCK_MS);
  },
});

export default agent;
