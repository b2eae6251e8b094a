// An Express application with evercrew's HTTP API mounted beside its own routes.
// Run it with: npx jiti examples/express-app.ts
import { randomUUID } from 'node:crypto';
import type { AddressInfo } from 'node:net';
import { Agent, createApi } from 'evercrew';
import express from 'express';
import { z } from 'zod';
import { chooseModel } from './choose-model.ts';
import { shopStandIn } from './stand-ins.ts';

const orders = [
  { id: 'A-17', item: 'kettle', status: 'shipped' },
  { id: 'B-42', item: 'teapot', status: 'being packed' },
];

const agent = new Agent({
  name: 'Support',
  behavior: 'You tell customers where their orders are.',
  model: await chooseModel(shopStandIn),
});

// A skill is a closure, so it can use whatever the application has.
agent.addSkill({
  name: 'find_order',
  description: 'Looks an order up by its id.',
  inputs: z.object({ id: z.string() }),
  process: ({ id }) => orders.find((order) => order.id === id) ?? { error: `There is no order ${id}.` },
});

// A real application would keep this with its other secrets.
const token = randomUUID();

const app = express();
app.get('/orders', (_request, response) => response.json(orders));
// The token opens everything. users-app.ts gives each signed-in user only their own chats.
app.use('/crew', createApi({ agents: [agent], token }));

const server = app.listen(Number(process.env.PORT || 3000), '127.0.0.1', (error) => {
  if (error) throw error;
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const curl = `curl -H 'Authorization: Bearer ${token}'`;
  console.log(`The shop is at ${url}/orders. Talk to its agent:
  ${curl} ${url}/crew/v1/chats -d '{"agent":"support","id":"ada"}'
  ${curl} '${url}/crew/v1/chats/ada/messages?wait=true' -d '{"text":"Where is order A-17?"}'`);
});
