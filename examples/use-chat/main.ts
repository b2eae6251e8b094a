// A React page that talks to an agent with the AI SDK's useChat.
// It needs: npm install ai @ai-sdk/react react react-dom esbuild
// Run it with: npx jiti examples/use-chat/main.ts
import { randomUUID } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { Agent, createApi } from 'evercrew';
import express from 'express';
import { z } from 'zod';
import { chooseModel } from '../choose-model.ts';
import { returnsStandIn } from './stand-in.ts';

const agent = new Agent({
  name: 'Returns',
  behavior: 'You help customers return things. Hand any research to a worker.',
  model: await chooseModel(returnsStandIn),
  mode: 'worker',
});
agent.addSkill({
  name: 'book_pickup',
  description: 'Books a courier to collect an item.',
  inputs: z.object({ item: z.string() }),
  needsApproval: true,
  approver: 'user',
  process: ({ item }) => `A courier will collect the ${item} tomorrow.`,
});

// Each browser is a visitor with a secret id of its own. A real application would look up its session here.
const visitorOf = ({ headers }: IncomingMessage) => /\bvisitor=([\w-]{36})/.exec(headers.cookie ?? '')?.[1];

const { outputFiles } = await build({
  entryPoints: [fileURLToPath(new URL('app.jsx', import.meta.url))],
  bundle: true,
  minify: true,
  jsx: 'automatic',
  write: false,
});

const app = express();
app.get('/', (request, response) => {
  response.cookie('visitor', visitorOf(request) ?? randomUUID(), { httpOnly: true, sameSite: 'strict' });
  response.send(`<!doctype html><html lang="en"><title>Returns</title><link rel="icon" href="data:,">
    <body style="max-width: 40rem; margin: auto; font-family: system-ui"><main></main><script src="app.js"></script>`);
});
app.get('/app.js', (_request, response) => response.type('js').send(outputFiles[0]?.text));
app.use(
  '/crew',
  createApi({
    agents: [agent],
    authenticate(request) {
      const user = visitorOf(request);
      return user ? { user } : undefined;
    },
  }),
);

const server = app.listen(Number(process.env.PORT || 3000), '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`Open http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
