// Mastra's durable agent, with its chats and a checkpoint of every step in a LibSQL file.
import { Mastra } from '@mastra/core';
import { Agent } from '@mastra/core/agent';
import { createDurableAgent } from '@mastra/core/agent/durable';
import { createTool } from '@mastra/core/tools';
import { LibSQLStore } from '@mastra/libsql';
import { Memory } from '@mastra/memory';
import { z } from 'zod';
import { host, INSTRUCTIONS, LOOK_UP, lookUp } from './host.js';

process.env.MASTRA_TELEMETRY_DISABLED = '1';

const { name, description } = LOOK_UP;
const tool = createTool({ id: name, description, inputSchema: z.object({ key: z.string() }), execute: lookUp });
const agent = createDurableAgent({
  agent: new Agent({
    id: 'bench',
    name: 'Bench',
    instructions: INSTRUCTIONS,
    model: { id: 'local/instant', url: process.env.OPENAI_BASE_URL, apiKey: 'none' },
    tools: { [name]: tool },
    memory: new Memory(),
  }),
});
new Mastra({
  agents: { agent },
  storage: new LibSQLStore({ id: 'bench', url: 'file:mastra.db' }),
  // Without this, a run that a crash cuts off leaves no checkpoint.
  recovery: { durableAgents: 'auto' },
  logger: false,
});

await host(async (id) => async (prompt, onText) => {
  const { output, cleanup } = await agent.stream(prompt, { memory: { thread: id, resource: id }, maxSteps: 20 });
  let toolsRun = 0;
  for await (const { type, payload } of output.fullStream) {
    if (type === 'error') throw payload.error;
    if (type === 'tool-result') toolsRun++;
    if (type === 'text-delta') onText();
  }
  cleanup();
  return toolsRun;
});
