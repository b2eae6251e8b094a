// LangGraph's usual agent graph, with its SQLite checkpointer. Each step is written before the next one starts.
import { tool } from '@langchain/core/tools';
import { MessagesAnnotation, START, StateGraph } from '@langchain/langgraph';
import { ToolNode, toolsCondition } from '@langchain/langgraph/prebuilt';
import { SqliteSaver } from '@langchain/langgraph-checkpoint-sqlite';
import { ChatOpenAI } from '@langchain/openai';
import { z } from 'zod';
import { host, INSTRUCTIONS, LOOK_UP, lookUp } from './host.js';

// Tracing is off unless the environment asks for it.
for (const name of Object.keys(process.env)) if (/^LANG(SMITH|CHAIN)_/.test(name)) delete process.env[name];

const tools = [tool(lookUp, { ...LOOK_UP, schema: z.object({ key: z.string() }) })];
const configuration = { baseURL: process.env.OPENAI_BASE_URL };
const model = new ChatOpenAI({ model: 'instant', apiKey: 'none', configuration }).bindTools(tools);

const graph = new StateGraph(MessagesAnnotation)
  .addNode('agent', async ({ messages }) => ({
    messages: [await model.invoke([{ role: 'system', content: INSTRUCTIONS }, ...messages])],
  }))
  .addNode('tools', new ToolNode(tools))
  .addEdge(START, 'agent')
  .addConditionalEdges('agent', toolsCondition)
  .addEdge('tools', 'agent')
  .compile({ checkpointer: SqliteSaver.fromConnString('checkpoints.db') });

await host(async (id) => async (content, onText) => {
  const options = { configurable: { thread_id: id }, streamMode: 'messages', durability: 'sync' };
  let toolsRun = 0;
  for await (const [message] of await graph.stream({ messages: [{ role: 'user', content }] }, options)) {
    if (message.type === 'tool') toolsRun += message.status === 'error' ? 0 : 1;
    else if (message.content) onText();
  }
  return toolsRun;
});
