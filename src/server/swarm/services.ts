/** What `service.request` offers. The `agent` service is in a file of its own. */

import { z } from 'zod';
import type { Entry } from '../../agent/models/types.ts';
import { Name } from '../../common/swarm/manifest.ts';
import { countError } from '../../core/swarm/members.ts';
import { assertAllowed } from '../../core/swarm/rights.ts';
import { useStorage } from '../../core/swarm/storage.ts';
import type { Log } from '../../core/telemetry/log.ts';
import { asText, isRecord, type Json } from '../../protocol/json.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import { SERVICES } from '../../protocol/swarm.ts';
import { cut } from '../../protocol/text.ts';
import type { Tx } from '../../store/store.ts';
import { agentService } from './agent-service.ts';
import type { Call } from './call.ts';
import type { Children } from './children.ts';
import type { AfterCommit } from './frame-queue.ts';

export interface ServiceScope {
  log: Log;
  children: Children;
  /** The `llm` service's model, unless a call names another. */
  model: string;
}

const LLM_TIMEOUT_MS = 600_000;

const Request = z.object({ service: z.enum(SERVICES), params: z.record(z.string(), z.unknown()).default({}) });

const Llm = z
  .object({
    prompt: z.unknown().optional(),
    messages: z
      .array(z.object({ role: z.enum(['system', 'user', 'assistant']), content: z.string() }))
      .min(1)
      .optional(),
    model: Name.optional(),
    temperature: z.number().optional(),
  })
  .refine(
    ({ prompt, messages }) => (prompt === undefined) !== (messages === undefined),
    'needs either "prompt" or "messages"',
  );

const Storage = z
  .object({
    action: z.enum(['get', 'set', 'delete', 'list']),
    key: Name.optional(),
    value: z.unknown().optional(),
    prefix: z.string().default(''),
  })
  .refine(({ action, key }) => action === 'list' || key !== undefined, { path: ['key'], message: 'is missing' })
  .refine(({ action, value }) => action !== 'set' || value !== undefined, { path: ['value'], message: 'is missing' });

const Monitoring = z.object({ action: z.enum(['reportError']), error: z.unknown().optional() });

export async function callService(scope: ServiceScope, tx: Tx, call: Call): Promise<AfterCommit> {
  const { service, params } = parse(Request, call.message.content, 'The service request');
  const { sender } = call;
  assertAllowed(sender, 'services', service);
  const what = `The call to the ${service} service`;
  const respond = (content: unknown) => () => call.answer({ type: 'service.response', content });

  switch (service) {
    case 'agent':
      return agentService(scope.children, tx, call, params);
    case 'storage':
      return respond(await useStorage(tx, sender.base, parse(Storage, params, what)));
    case 'monitoring': {
      const { error = null } = parse(Monitoring, params, what);
      await countError(tx, sender.n);
      const text = isRecord(error) && typeof error.message === 'string' ? error.message : asText(error as Json);
      return () => {
        scope.log.warn({ agent: sender.name, error: cut(text) }, 'An agent reported an error');
        respond({ success: true })();
      };
    }
    case 'llm': {
      const { prompt, messages, model = scope.model, temperature } = parse(Llm, params, what);
      const given = messages ?? [{ role: 'user', content: asText(prompt as Json) } as const];
      const llm = {
        model,
        temperature,
        messages: given.map(({ role, content: text }): Entry => ({ role, text, calls: [] })),
      };
      return call.ask(tx, { form: 'service', content: llm, timeoutMs: LLM_TIMEOUT_MS, callee: async () => ({ llm }) });
    }
  }
}
