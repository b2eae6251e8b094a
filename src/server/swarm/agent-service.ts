import { z } from 'zod';
import { Name } from '../../common/swarm/manifest.ts';
import { listAgents } from '../../core/agents/queries.ts';
import { findSwarmAgent, remoteSwarmAgents } from '../../core/swarm/agents.ts';
import { allows, assertAllowed } from '../../core/swarm/rights.ts';
import { contact } from '../../core/swarm/routing.ts';
import { OPERATOR } from '../../protocol/caller.ts';
import { EvercrewError } from '../../protocol/errors.ts';
import { Timeout } from '../../protocol/schemas/input.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import type { Tx } from '../../store/store.ts';
import { type Call, comparable } from './call.ts';
import type { Children } from './children.ts';
import type { AfterCommit } from './frame-queue.ts';
import { assertUnreserved, readEnvelope } from './frames.ts';

const Action = z.object({ action: z.enum(['start', 'send', 'stop', 'list']).optional() });
const ByName = z.object({ agentName: Name });
const ById = z.object({ agentId: Name });
const SendParams = z.object({
  message: z.record(z.string(), z.unknown()),
  waitForResponse: z.boolean().optional(),
  timeout: Timeout.optional(),
});
const ERROR_SUBJECT = 'The call to the agent service';

export async function agentService(children: Children, tx: Tx, call: Call, params: unknown): Promise<AfterCommit> {
  const { sender } = call;
  const respond = (content: unknown) => call.answer({ type: 'service.response', content });

  /** The id to address: an agent that is there already, or else a child that is launched for it. */
  async function start(name: string, key: string): Promise<string | (() => Promise<string>)> {
    const agent = await findSwarmAgent(tx, name);
    assertAllowed(sender, 'mayContact', name, ...(agent?.aliases ?? []));
    if (agent?.kind === 'hosted') return agent.id;
    const launch = agent?.isOnline ? undefined : await children.prepare(tx, name, call, key);
    return launch ?? (await contact(tx, sender, name)).name;
  }

  const { action } = parse(Action, params, ERROR_SUBJECT);
  switch (action) {
    case 'list': {
      const { items } = await listAgents(tx, OPERATOR, { limit: Number.MAX_SAFE_INTEGER });
      const aliases = new Map((await remoteSwarmAgents(tx, 'all')).map((agent) => [agent.name, agent.aliases]));
      const known = items.filter(({ id, name }) =>
        allows(sender.rights.mayContact, id, name, ...(aliases.get(id) ?? [])),
      );
      return () => respond(known.map(({ id, name, capabilities, status }) => ({ id, name, capabilities, status })));
    }
    case 'start': {
      const started = await start(parse(ByName, params, ERROR_SUBJECT).agentName, call.message.id);
      return async () => respond({ id: typeof started === 'string' ? started : await started() });
    }
    case 'stop': {
      const { agentId } = parse(ById, params, ERROR_SUBJECT);
      const ended = await children.prepareStop(tx, agentId, sender.n);
      // Only a child is stopped. For an agent that was not launched as one, `stopped` is false.
      return async () => respond({ stopped: ended ? await ended().then(() => true) : false });
    }
    case 'send':
      return send(tx, call, parse(ById, params, ERROR_SUBJECT).agentId, parse(SendParams, params, ERROR_SUBJECT));
    case undefined: {
      const { agentName } = parse(ByName, params, ERROR_SUBJECT);
      const sendParams = { ...parse(SendParams, params, ERROR_SUBJECT), waitForResponse: true };
      // One child of each name serves all of a parent's calls of this kind.
      const started = await start(agentName, `for ${agentName}`);
      if (typeof started === 'string') return send(tx, call, started, sendParams);
      return async () => {
        const id = await started();
        await (await children.store.write((later) => send(later, call, id, sendParams)))?.();
      };
    }
  }
}

async function send(
  tx: Tx,
  call: Call,
  to: string,
  { message: given, waitForResponse, timeout }: z.output<typeof SendParams>,
): Promise<AfterCommit> {
  const envelope = readEnvelope(given);
  assertUnreserved(envelope);
  if (envelope.requestId !== undefined)
    throw new EvercrewError('BAD_REQUEST', 'Send a reply directly, not through the agent service.');
  // Derived from the call's id, so that a call that is sent again produces the same message id.
  const message = call.stamp(given, {
    ...envelope,
    id: envelope.id ?? `${call.message.id}/message`.slice(-256),
    recipient: to,
  });
  const one = () => contact(tx, call.sender, to);
  if (waitForResponse) {
    return call.ask(tx, {
      form: 'service-frame',
      content: [message.type, comparable(message.content)],
      timeoutMs: timeout,
      callee: async () => ({ one: await one(), message }),
    });
  }
  await call.sendOneWay(tx, message, { one: await one() });
  return () => call.answer({ type: 'service.response', content: { id: message.id } });
}
