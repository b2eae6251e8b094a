import { type A2AOptions, A2ASettings, HeaderValues } from '../../agent/a2a/options.ts';
import { type AgentOptions, RELAY } from '../../agent/definition.ts';
import { RelayedMessage } from '../../agent/relay.ts';
import type { SkillContext } from '../../agent/skills/skill.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import { Agent } from './agent.ts';

export type A2AAgentOptions = A2AOptions &
  Pick<AgentOptions, 'name' | 'id' | 'description' | 'capabilities' | 'starters' | 'userLimits'>;

/**
 * An agent that runs elsewhere and speaks A2A 1.0. Here it has chats and jobs like any other, so it can be a peer, a
 * specialist or a pipeline's step.
 *
 * @example
 * const legal = new A2AAgent({ name: 'Legal', url: 'https://legal.example/.well-known/agent-card.json' });
 */
export class A2AAgent extends Agent {
  constructor(options: A2AAgentOptions) {
    const checked = parse(A2ASettings, options, 'The A2A agent', 'SETUP');
    const { url: _, timeoutMs: __, headers, ...own } = options;
    if (typeof headers !== 'function') parse(HeaderValues.optional(), headers, "The A2A agent's headers", 'SETUP');
    const settings = { ...checked, headers, name: own.name };
    const skill = {
      name: 'ask_outside_agent',
      inputs: RelayedMessage,
      timeoutMs: settings.timeoutMs,
      process: async (message: RelayedMessage, call: SkillContext) =>
        (await import('../../agent/a2a/exchange.ts')).exchange(settings, message, call),
    };
    super({ ...own, [RELAY]: skill } as unknown as AgentOptions);
  }
}
