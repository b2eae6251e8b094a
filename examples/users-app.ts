// An Express application with two signed-in users. Each sees only their own chats, orders and memories.
// Run it with: npx jiti examples/users-app.ts
import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Agent, createApi } from 'evercrew';
import express from 'express';
import { z } from 'zod';
import { chooseModel } from './choose-model.ts';
import { accountStandIn } from './stand-ins.ts';

// A real application has a database and a sign-in page in place of these two lists.
const accounts = [
  { user: 'ada', plan: 'pro', session: randomUUID() },
  { user: 'bob', plan: 'free', session: randomUUID() },
];
const orders = [
  { user: 'ada', item: 'kettle', status: 'shipped' },
  { user: 'bob', item: 'teapot', status: 'being packed' },
];

/** Returning nothing refuses the request. The context is stored, so the session's token stays out of it. */
function authenticate({ headers }: IncomingMessage) {
  const account = accounts.find(({ session }) => headers.authorization === `Bearer ${session}`);
  return account && { user: account.user, context: { plan: account.plan } };
}

const agent = new Agent({
  name: 'Account',
  model: await chooseModel(accountStandIn),
  contextSchema: z.object({ plan: z.enum(['free', 'pro']) }),
  behavior: ({ context }) => `You help a customer on the ${context.plan} plan with their orders.`,
  memory: true,
  userLimits(user) {
    const isPro = accounts.some((account) => account.user === user && account.plan === 'pro');
    return isPro ? { messagesPerMinute: 60 } : { messagesPerMinute: 5, tokensPerDay: 50_000 };
  },
});

// `user` comes from the sign-in and not from the model, so no message can make this skill read someone else's orders.
agent.addSkill({
  name: 'my_orders',
  description: "Lists the customer's orders.",
  inputs: z.object({}),
  process: (_args, { user }) => orders.filter((order) => order.user === user),
});

const app = express();
app.use('/crew', createApi({ agents: [agent], authenticate }));

const server = app.listen(Number(process.env.PORT || 3000), '127.0.0.1', (error) => {
  if (error) throw error;
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/crew/v1`;
  const curl = (name: string) => `curl -H "Authorization: Bearer $${name}"`;
  console.log(`Two users are signed in:
  ${accounts.map(({ user, session }) => `${user.toUpperCase()}=${session}`).join(' ')}
Ada talks to the agent:
  ${curl('ADA')} ${url}/chats -d '{"agent":"account","id":"ada-1"}'
  ${curl('ADA')} '${url}/chats/ada-1/messages?wait=true' -d '{"text":"Where are my orders?"}'
Bob cannot see her chat:
  ${curl('BOB')} ${url}/chats/ada-1/messages`);
});
