/** Runs an agent's hooks for the owner of some work. */
import type { AgentDefinition } from '../../agent/definition.ts';
import { contextRefusal } from '../../agent/hooks.ts';
import { issuesOf } from '../../agent/skills/inputs.ts';
import type { Audience } from '../../agent/skills/skill.ts';
import { wordIssues } from '../../agent/skills/standard-schema.ts';
import { compileJsonSchema } from '../../common/ajv.ts';
import type { Json } from '../../protocol/json.ts';
import { contextOf } from '../../store/rows.ts';
import type { Store } from '../../store/store.ts';
import type { Thread } from '../../store/tables.ts';
import { contextSchemaOf } from '../agents/queries.ts';
import { startQueuedJobs } from '../transitions/change-job.ts';
import { needsSaving, saveLimits } from '../users/limits.ts';

/** It throws if the thread's context does not fit the agent's schema, which may have changed since it was admitted. */
export async function audienceOf(store: Store, { hooks }: AgentDefinition, thread: Thread): Promise<Audience> {
  const stored = await store.read(({ db }) => contextOf(db, thread.n));
  return { user: thread.user ?? undefined, context: await hooks.readContext(stored) };
}

/** For a process that does not define the agent. Refinements that JSON Schema cannot say are left to the one that does. */
export async function checkContextByStoredSchema(store: Store, agent: string, context: Json | undefined) {
  const schema = await store.read((reading) => contextSchemaOf(reading, agent));
  if (!schema) return;
  // Whether the schema takes a missing context cannot be told from JSON Schema, except by an object's required fields.
  if (context === undefined && schema.type !== 'object') return;
  const validate = compileJsonSchema(schema, { dialect: '2020-12', isForeign: true });
  if (!validate(context === undefined ? {} : context))
    throw contextRefusal(agent, wordIssues(issuesOf(validate), 'context'));
}

/** Calls the agent's `userLimits` function, if it has one, and stores the result where transactions can read it. */
export async function refreshLimits(store: Store, agent: AgentDefinition, user: string | null | undefined) {
  if (!user || !agent.hooks.hasLimitsFunction) return;
  const limits = await agent.hooks.limitsFor(user);
  if (limits.usdPerDay !== undefined) agent.assertPriced('userLimits.usdPerDay');
  const account = { user, agent: agent.id };
  if (!(await store.read((reading) => needsSaving(reading, account, limits)))) return;
  await store.write(async (tx) => {
    await saveLimits(tx, user, agent.id, limits);
    await startQueuedJobs(tx, { ...account, chat: null });
  });
}
